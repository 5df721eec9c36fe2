"""The TOML files in catalogs/, which hold what cloudburn knows about other people's data."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def _folder() -> Path:
    """catalogs/ lies inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "catalogs" if (package / "catalogs").is_dir() else package.parent / "catalogs"


def read_table(name: str) -> dict[str, Any]:
    return tomllib.loads((_folder() / f"{name}.toml").read_text(encoding="utf-8"))


def profile_names() -> list[str]:
    """The files that describe a product."""
    return sorted({path.stem for path in _folder().glob("*.toml")} - {"providers", "references"})
