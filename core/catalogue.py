"""Describes the installed plants and controllers, for people and for forms."""

import inspect
from typing import Any

from optoloop import registry
from optoloop.errors import InvalidInput
from optoloop.protocol.status import Report


class Entry(Report):
    """`params` is a JSON Schema, whose properties carry `unit` and `fixed` where they apply."""

    name: str
    description: str = ""
    citation: str = ""
    params: dict[str, Any] = {}
    #: Why it cannot be used, for a plug-in that fails to load.
    error: str | None = None


class ModelEntry(Entry):
    """`channels` is empty where they depend on the parameters."""

    initial: dict[str, Any] = {}
    channels: list[str] = []
    units: dict[str, str] = {}
    inputs: list[str] = []
    lights: dict[str, float] = {}
    time_unit: str = ""
    main_parameter: str | None = None
    membrane: dict[str, float] | None = None


def _basics(name: str, plugin: Any) -> dict[str, Any]:
    description = inspect.cleandoc(plugin.__doc__ or "")
    schema = plugin.Params.model_json_schema() | {"title": name, "description": description}
    return {"name": name, "description": description, "citation": plugin.citation, "params": schema}


def _describe_model(name: str) -> ModelEntry:
    try:
        model = registry.plants[name]
    except InvalidInput as error:
        return ModelEntry(name=name, error=str(error))
    return ModelEntry(
        **_basics(name, model),
        initial=dict(model.initial),
        channels=list(model.channels or model.initial),
        units=dict(model.units),
        inputs=list(model.inputs),
        lights=dict(model.lights),
        time_unit=model.time_unit,
        main_parameter=model.main_parameter,
        membrane=None if model.membrane is None else model.membrane.model_dump(),
    )


def _describe_controller(name: str) -> Entry:
    try:
        return Entry(**_basics(name, registry.controllers[name]))
    except InvalidInput as error:
        return Entry(name=name, error=str(error))


def models() -> list[ModelEntry]:
    return [_describe_model(name) for name in registry.plants]


def controllers() -> list[Entry]:
    return [_describe_controller(name) for name in registry.controllers]
