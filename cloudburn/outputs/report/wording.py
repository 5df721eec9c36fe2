"""Numbers and names as people read them."""

import math
from collections.abc import Mapping
from typing import Any

_SIGNIFICANT = 3
_INDEX_NAMES = {"rdnbr": "RdNBR"}
_NOT_ABBREVIATED = ("blue", "green", "red")


def hectares(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 or value == 0 else f"{value:,.1f}"


def rounded_hectares(value: float, pixel_ha: float) -> str:
    """To three significant figures, and to no digit much finer than one pixel."""
    if not value:
        return "0"
    first = math.floor(math.log10(value))
    last = min(max(first + 1 - _SIGNIFICANT, round(math.log10(pixel_ha))), first)
    return f"{round(value, -last):,.{max(-last, 0)}f}"


def words(name: str) -> str:
    """A class's name, such as `moderate_low`, in words."""
    return name.replace("moderate_", "moderate-").replace("_", " ")


def index_title(name: str) -> str:
    """An index as the papers print it, such as dNBR."""
    plain = name.removeprefix("d")
    shown = plain if plain in _NOT_ABBREVIATED else plain.upper()
    return _INDEX_NAMES.get(name, name.removesuffix(plain) + shown)


def cbi_leads(report: Mapping[str, Any]) -> bool:
    """Whether the CBI goes first: it covers most of the burn, and no analyst set the limits."""
    if "cbi" not in report or report.get("severity", {}).get("own_limits"):
        return False
    return bool(report["cbi"]["ungraded_ha"] < report["affected_ha"] / 2)
