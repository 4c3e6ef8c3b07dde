"""What a user may say about an NWB export: the facts that a run does not know."""

import re
from typing import Literal

from pydantic import field_validator

from optoloop.params import Parameters, param

_AMOUNT = r"\d+(?:\.\d+)?"
_DURATION = (
    rf"P(?=\d|T\d)(?:{_AMOUNT}Y)?(?:{_AMOUNT}M)?(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?(?:T(?:{_AMOUNT}[HMS])+)?"
)
_AGE = re.compile(rf"{_DURATION}(?:/(?:{_DURATION})?)?|/{_DURATION}")


class NwbOptions(Parameters):
    """Whatever is not given is left out of the file, or stated there to be unknown."""

    description: str | None = param(None, "What the session was")
    experimenter: list[str] = param([], "Who ran it, each as 'Last, First'")
    institution: str | None = param(None, "Where it was run")
    lab: str | None = param(None, "The lab")
    subject_id: str | None = param(None, "The subject's id; by default the model and its seed")
    species: str | None = param(None, "The subject's species, as a Latin binomial")
    sex: Literal["M", "F", "O", "U"] = param("U", "The subject's sex; U is unknown")
    age: str | None = param(None, "The subject's age in ISO 8601, such as P90D; by default any age")
    time_unit_s: float | None = param(
        None, "Seconds in one unit of a dimensionless model's time", unit="s", ge=1e-12, le=1e6
    )
    light_area_mm2: float | None = param(
        None, "The lights' area, to give watts; by default the spec's", unit="mm²", ge=1e-12, le=1e6
    )
    membrane_channels: list[str] = param(
        [], "The voltages that are a cell's membrane potential; by default those of a neuron model"
    )
    spike_channels: list[str] = param([], "The channels to find spikes in; by default those of single cells")
    spike_threshold: float | None = param(
        None, "The level that a spike crosses upwards, in its channel's unit"
    )

    @field_validator("age")
    @classmethod
    def _iso_duration(cls, age: str | None) -> str | None:
        if age is not None and not _AGE.fullmatch(age):
            raise ValueError("Give an ISO 8601 duration, such as P90D, or a range, such as P1D/P3D.")
        return age
