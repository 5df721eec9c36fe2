"""The exceptions and the warning that cloudburn raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from cloudburn.redaction import redact

T = TypeVar("T")
_collected: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)
_noted: ContextVar[list[object] | None] = ContextVar("noted facts", default=None)


class CloudburnError(Exception):
    """A failure whose message names the cause; the command line prints it without a traceback."""

    exit_status = 1

    def __init__(self, *args: object) -> None:
        super().__init__(*(redact(arg) if isinstance(arg, str) else arg for arg in args))


class InputError(CloudburnError, ValueError):
    """A setting or a file that the user has to change."""

    exit_status = 2


class ProviderError(CloudburnError):
    """A catalog or token service that did not answer properly."""


class ReadError(CloudburnError):
    """An asset that could not be read."""

    def __init__(self, message: str, scene_id: str | None = None) -> None:
        super().__init__(message)
        self.scene_id = scene_id


class ScaleError(ReadError, InputError):
    """An asset whose values cannot be reflectance after scaling."""

    exit_status = 2


class WriteError(CloudburnError):
    """An output that could not be written."""


class LostChunkError(CloudburnError):
    """A stored chunk that is absent or damaged. No scene is to blame, so none may be skipped."""


class BusyError(CloudburnError):
    """An output that another run is writing."""


class ClusterError(CloudburnError):
    """A Dask cluster that cannot run the job."""


class CloudburnWarning(UserWarning):
    """Something that limits how far a result can be trusted."""


def warn(message: str) -> None:
    """Add to the report of the run under way or, outside one, issue a Python warning."""
    message = redact(message)
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, CloudburnWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)


def note(fact: object) -> None:
    """Keep a fact about the inputs for the report of the run under way, if there is one."""
    facts = _noted.get()
    if facts is not None and fact not in facts:
        facts.append(fact)


def noted(kind: type[T]) -> list[T]:
    """The facts of one kind that the run under way has noted."""
    return [fact for fact in _noted.get() or () if isinstance(fact, kind)]


@contextmanager
def _holding(variable: ContextVar[list[T] | None], value: list[T]) -> Iterator[list[T]]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """The list that `warn` fills inside the block; a nested block shares its parent's.

    The block also bounds the facts of `note`.
    """
    outer_warnings = _collected.get()
    outer_facts = _noted.get()
    with (
        _holding(_collected, [] if outer_warnings is None else outer_warnings) as collected,
        _holding(_noted, [] if outer_facts is None else outer_facts),
    ):
        yield collected


def warnings_apart() -> AbstractContextManager[list[str]]:
    """The list that `warn` fills inside the block, which the run's own list does not get."""
    return _holding(_collected, [])


def unknown(kind: str, value: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`, with the nearest as a hint."""
    names = sorted(known)
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1)
    listed = f"Choose from: {', '.join(names)}." if names else "There is none."
    hint = f"Did you mean {nearest[0]!r}?" if nearest else listed
    return InputError(f"Unknown {kind} {value!r}. {hint}")


def choose(kind: str, value: str, known: Iterable[str]) -> str:
    """The name in `known` that `value` spells, in any case and with -, _ or a space."""

    def plain(name: str) -> str:
        return name.strip().lower().replace("_", "-").replace(" ", "-")

    names = {plain(name): name for name in known}
    if plain(str(value)) not in names:
        raise unknown(kind, value, names.values())
    return names[plain(str(value))]
