"""Reading settings from TOML."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from cloudburn import storage
from cloudburn.errors import InputError
from cloudburn.inputs.text import read_text
from cloudburn.job.image_pair import WINDOWS, is_image
from cloudburn.job.values import provider_named
from cloudburn.limits import DEEPEST_SETTING, LONGEST_JOB_FILE, check_depth

_PATH_KEYS = {
    "catalog",
    "profile",
    "aoi",
    "reference",
    "training",
    "exclude",
    "zones",
    "out",
    "hotspots",
}
_ASSESS_PATH_KEYS = {"compare", "draw_sample", "labelled_sample", "original"}
# tomllib's time and memory grow with the square of the parts of a dotted key.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*){100}""")


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Like `tomllib.loads`, but text that is too long or too deep is an `InputError`."""
    if len(text) > LONGEST_JOB_FILE:
        raise InputError(f"{name} is longer than {LONGEST_JOB_FILE:,} characters.")
    too_deep = InputError(f"{name} is nested more than {DEEPEST_SETTING} levels deep.")
    if _ENDLESS_KEY.search(text):
        raise too_deep
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    check_depth(name, settings)
    return settings


def read_toml(url: str, what: str = "job file") -> dict[str, Any]:
    text = read_text(url, what)
    try:
        return parse_toml(text, url)
    except InputError:
        raise
    except ValueError as error:
        hint = " Write Windows paths in 'single quotes'." if "\\" in text else ""
        if re.search("[\u2018\u2019\u201c\u201d]", text):
            hint += " Write straight quotes, and not curly ones."
        if "\u00a0" in text:
            hint += " It has non-breaking spaces, as pasted text often does: type plain ones."
        raise InputError(f"{url} is not valid TOML: {error}.{hint}") from None


def with_paths_from(url: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of the job file at `url`, with their paths taken as relative to it."""
    folder = (
        storage.without_query(url).rsplit("/", 1)[0] if storage.is_remote(url) else Path(url).parent
    )

    def resolved(value: Any) -> Any:
        if not isinstance(value, str) or "://" in value or not value.strip():
            return value
        return os.path.join(folder, os.path.expanduser(value.strip().replace("\\", "/")))

    def with_paths(table: Any, keys: set[str]) -> Any:
        if not isinstance(table, dict):
            return table
        paths = {key for key in table if key.lower().replace("-", "_") in keys}
        return {key: resolved(value) if key in paths else value for key, value in table.items()}

    named = {"catalog"} if provider_named(settings.get("catalog")) else set()
    files = {key for key in WINDOWS if is_image(settings.get(key), resolved)}
    settings = with_paths(settings, (_PATH_KEYS - named) | files)
    if isinstance(settings.get("images"), list):
        settings["images"] = [with_paths(image, {"path"}) for image in settings["images"]]
    if "assess" in settings:
        settings["assess"] = with_paths(settings["assess"], _ASSESS_PATH_KEYS)
    return settings
