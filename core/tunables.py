"""Which declared parameters can be set during a run, and within what range."""

import math
from functools import cache
from types import UnionType
from typing import Union, get_args, get_origin

from pydantic import BaseModel

from optoloop.protocol.status import Tunable


def declared_types(annotation: object) -> set[object]:
    """The types that a field may hold, with `list[float]` as `list`."""
    options = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    return {get_origin(option) or option for option in options}


@cache
def tunables_of(model: type[BaseModel]) -> dict[str, Tunable]:
    tunables = {}
    for name, field in model.model_fields.items():
        extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
        if name == "dt" or extra.get("fixed") or not declared_types(field.annotation) & {float, list}:
            continue
        low = high = None
        for bound in field.metadata:
            low = math.nextafter(bound.gt, math.inf) if hasattr(bound, "gt") else getattr(bound, "ge", low)
            high = math.nextafter(bound.lt, -math.inf) if hasattr(bound, "lt") else getattr(bound, "le", high)
        unit = str(extra.get("unit", ""))
        tunables[name] = Tunable(description=field.description or "", unit=unit, min=low, max=high)
    return tunables
