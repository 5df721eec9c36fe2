"""What becomes of a scene that cannot be read: it ends the run, unless the job may skip it."""

from collections.abc import Callable

from cloudburn.errors import CloudburnError, ReadError, note, warn
from cloudburn.inputs.record import LeftOut

OnUnreadable = Callable[[str, CloudburnError], None]
"""Takes a scene's id and its error. It raises, or else the scene is left out."""


def raise_unless_skipped(error: CloudburnError, *, skip: bool) -> None:
    if skip:
        return
    if isinstance(error, ReadError):
        advice = "To leave out the scenes that cannot be read, pass --skip-unreadable."
        raise ReadError(f"{error} {advice}", error.scene_id) from None
    raise error


def report_skipped(scene_id: str, reason: object) -> str:
    """Name a skipped scene in the warnings and among the inputs. Returns the warning."""
    warn(warning := f"Scene {scene_id} was left out. {reason}")
    note(LeftOut(name=scene_id, reason="unreadable"))
    return warning
