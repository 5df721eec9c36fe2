"""What each setting means, from keys.toml. It imports nothing slow, since --help reads it."""

import tomllib
from pathlib import Path
from typing import NamedTuple


class Key(NamedTuple):
    """One setting. keys.toml explains the fields; `flag` is its flag's name, if that differs."""

    heading: str
    text: str
    value: str | None = None
    type: str = "text"
    default: str | None = None
    flag: str | None = None

    @property
    def description(self) -> str:
        return self.text + (f" Default: {self.default}." if self.default else "")


KEYS: dict[str, dict[str, Key]] = {
    scope: {
        name: Key(heading, **entry)
        for heading, entries in headings.items()
        for name, entry in entries.items()
    }
    for scope, headings in tomllib.loads(
        Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    ).items()
}
"""By scope (job, method, assess, image or flag), and then by name."""
