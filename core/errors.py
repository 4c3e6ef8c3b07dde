"""The errors that optoloop raises. Each message names the cause and the remedy."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

_NAMES_LISTED = 24
_LONGEST_QUOTE = 60


class OptoloopError(Exception):
    """Base of every deliberate error. `code` is its stable name on the wire."""

    code = "error"

    def __init__(self, detail: str, code: str | None = None) -> None:
        super().__init__(detail)
        if code is not None:
            self.code = code


class InvalidInput(OptoloopError, ValueError):
    """A spec, value, message or file was refused, and nothing changed."""

    code = "invalid_input"


class LimitExceeded(InvalidInput):
    """A request is larger than a stated limit."""

    code = "limit_exceeded"


class NotFound(OptoloopError, LookupError):
    """No plant, controller, source or recording has that id."""

    code = "not_found"


class Conflict(OptoloopError):
    """The request is well formed, but does not fit the present state."""

    code = "conflict"


class MissingExtra(OptoloopError, ImportError):
    """An optional dependency is not installed."""

    code = "missing_extra"


def quote(value: object) -> str:
    """A user's value, short enough for a one-line message."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def unknown(kind: str, name: object, known: Iterable[str]) -> InvalidInput:
    """The error for a name that is not one of `known`, with the nearest that is."""
    names = list(known)
    by_lower = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(str(name)[:_LONGEST_QUOTE].lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:_NAMES_LISTED]) + (", ..." if len(names) > _NAMES_LISTED else "")
    choices = f" Choose from: {listed}." if names else " There is none to choose from."
    return InvalidInput(f"Unknown {kind} {quote(name)}.{hint}{choices}", "unknown_name")


def describe(error: BaseException) -> str:
    """One line for any exception; ours already read as sentences."""
    return str(error) if isinstance(error, OptoloopError) else f"{type(error).__name__}: {error}"


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"This needs {module}, which is not installed. "
            f'In the optoloop checkout, run: pip install ".[{extra}]"'
        ) from error
