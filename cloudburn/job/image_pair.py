"""`pre` and `post` may name the images themselves. They then become `images`, and their dates."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cloudburn import storage
from cloudburn.errors import InputError
from cloudburn.inputs.dated_names import dates_in
from cloudburn.inputs.dates import Dates, parse_dates
from cloudburn.job.values import location
from cloudburn.redaction import redact

WINDOWS = "pre", "post"
UNDATED = {"pre": parse_dates("1970-01-01"), "post": parse_dates("1970-03-02")}
"""For files with no date. No imagery is that old, and two months is a usual gap."""
_SUFFIXES = (".tif", ".tiff", ".jp2", ".vrt", ".img", ".zip", ".tar", ".gz", ".tgz", ".safe")


def is_image(value: Any, resolved: Callable[[str], str] = os.path.expanduser) -> bool:
    """Whether a window's value is a path. A folder that is named like a date is that date."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    with suppress(InputError):
        parse_dates(value)
        return False
    has_suffix = value.strip().lower().endswith(_SUFFIXES)
    return has_suffix or "://" in value or bool(value.strip() and os.path.exists(resolved(value)))


def _date_of(image: str) -> Dates | None:
    """From its own name or, for a folder, from those of its files if they agree."""
    if storage.is_remote(image):
        return dates_in(redact(image).rpartition("/")[2])
    path = Path(image)
    if not path.exists():
        raise InputError(f"The image {image} does not exist.")
    inside = {dates_in(file.name) for file in storage.files_below(path)} - {None}
    return inside.pop() if len(inside) == 1 else dates_in(path.name)


def with_files_as_images(settings: dict[str, Any]) -> dict[str, Any]:
    files = {key: location(settings[key]) for key in WINDOWS if is_image(settings.get(key))}
    if not files:
        return settings
    others = {"catalog", "images", *WINDOWS} & (settings.keys() - files)
    if others or "post" not in files:
        raise InputError(
            "With --pre FILE or --post FILE, give a file for --post and for any --pre, and no "
            "--catalog."
        )
    if files.get("pre") == files["post"]:
        raise InputError(f"--pre and --post are the same file, {files['post']}.")
    dates = {key: _date_of(path) for key, path in files.items()}
    # One date in both names is the fire's, or the export's.
    if None in dates.values() or dates.get("pre") == dates["post"]:
        dates = {key: UNDATED[key] for key in files}
    images = [{"path": path, "date": dates[key]} for key, path in files.items()]
    return settings | dates | {"images": images}
