"""Finds plants and controllers, built-in or not, through their entry points."""

import importlib.util
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from optoloop.controller import Controller
from optoloop.errors import InvalidInput, describe, unknown
from optoloop.params import parse
from optoloop.protocol.spec import ControllerSpec

if TYPE_CHECKING:
    from optoloop.plant import Plant

Kind = TypeVar("Kind")


class Registry(Generic[Kind]):
    """The classes of one entry-point group, each imported when first asked for."""

    def __init__(self, kind: str, group: str) -> None:
        self._kind = kind
        self._group = group

    @cached_property
    def _entries(self) -> dict[str, EntryPoint]:
        return {entry.name: entry for entry in entry_points(group=self._group)}

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._entries))

    def __getitem__(self, name: str) -> type[Kind]:
        if name not in self._entries:
            raise unknown(self._kind, name, self)
        try:
            found: type[Kind] = self._entries[name].load()
        except Exception as error:
            raise InvalidInput(
                f"The {self._kind} {name!r} failed to load ({describe(error)}). Reinstall its package.",
                "broken_plugin",
            ) from error
        return found

    def name_of(self, plugin: type) -> str:
        """The name that `plugin` is registered under, or else its class's."""
        target = f"{plugin.__module__}:{plugin.__qualname__}"
        return next((name for name, entry in self._entries.items() if entry.value == target), plugin.__name__)


plants: "Registry[Plant]" = Registry("model", "optoloop.plants")
controllers: Registry[Controller] = Registry("controller", "optoloop.controllers")


def build_controller(given: Controller | ControllerSpec | Mapping[str, Any] | str) -> Controller:
    """A controller from its name or spec, never from a file."""
    if isinstance(given, Controller):
        return given
    if isinstance(given, type):
        raise InvalidInput(f"Pass an instance of the controller, as in {given.__name__}(), not its class.")
    spec = parse(ControllerSpec, {"type": given} if isinstance(given, str) else given, "controller")
    return controllers[spec.type](**spec.params)


def find_controller(reference: str, folder: Path = Path()) -> type[Controller]:
    """The class for a catalogue name, `file.py` or `file.py:Class`. It runs the file: local use only."""
    file, _, name = reference.rpartition(":")
    if not file.lower().endswith(".py"):
        file, name = reference, ""
    return load_class(folder / file, Controller, name) if file.lower().endswith(".py") else controllers[file]


def load_class(path: Path, base: type[Kind], name: str = "") -> type[Kind]:
    """The subclass of `base` that a Python file defines; `name` picks one of several."""
    # A private module name, so that a user's `signal.py` shadows nothing.
    spec = importlib.util.spec_from_file_location(f"_optoloop_file_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise InvalidInput(f"There is no file {path}. Check the path.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InvalidInput(
            f"{path} failed to load ({describe(error)}). Run it with python to see where."
        ) from error
    found = {
        label: each
        for label, each in inspect.getmembers(module, inspect.isclass)
        if issubclass(each, base) and each.__module__ == spec.name
    }
    if name:
        if name not in found:
            raise unknown(f"class in {path}", name, found)
        return found[name]
    if not found:
        raise InvalidInput(f"{path} defines no subclass of optoloop.{base.__name__}. Add one.")
    if len(found) > 1:
        raise InvalidInput(f"{path} defines {', '.join(found)}. Pick one, as in {path}:{next(iter(found))}.")
    return next(iter(found.values()))
