"""From the text of flags to settings."""

import tomllib
from typing import TYPE_CHECKING, Any

from cloudburn.errors import InputError

if TYPE_CHECKING:
    from cloudburn.job import Job


def table(pairs: list[str] | None) -> dict[str, Any] | None:
    """KEY=VALUE flags as a table. A value is read as TOML, or else as text."""
    from cloudburn.job.files import parse_toml

    found = {}
    for pair in pairs or ():
        key, mark, value = pair.partition("=")
        if not mark:
            raise InputError(f"Write the option {pair!r} as KEY=VALUE.")
        try:
            found[key.strip()] = parse_toml(f"value = {value}", key)["value"]
        except tomllib.TOMLDecodeError:
            found[key.strip()] = value.strip()
    return found or None


def numbers(text: str | None, kind: type, name: str) -> tuple[Any, ...] | None:
    try:
        return None if text is None else tuple(kind(v) for v in text.replace(",", " ").split())
    except ValueError:
        raise InputError(
            f"{name} must be numbers with commas between them, not {text!r}."
        ) from None


def seconds(text: str) -> float:
    units = {"s": 1, "m": 60, "h": 3600, "d": 86400}
    plain = text.strip().lower()
    try:
        value = float(plain[:-1]) * units[plain[-1]] if plain[-1:] in units else float(plain)
    except ValueError:
        value = 0
    if not 0 < value < 1e9:
        raise InputError(f"--every takes a time such as 90s, 30m, 6h or 1d, not {text!r}.")
    return value


def job_from(path: str | None, flags: dict[str, Any]) -> "Job":
    """The job of a file, if there is one, and of the flags that override it."""
    from cloudburn.job import Job

    settings = flags | {key: table(flags.get(key)) for key in ("filter_options", "method_options")}
    return Job.from_file(path, **settings) if path else Job(**settings)
