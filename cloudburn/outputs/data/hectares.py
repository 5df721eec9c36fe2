"""The headline areas of a map."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.reductions import Reduction
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile
from cloudburn.classify.flags import EXCLUDED, INSIDE, WATER, has
from cloudburn.errors import warn
from cloudburn.grid import Grid
from cloudburn.indices.field_severity import CALIBRATION, CBI_CLASSES, CBI_LIMITS

_UNAFFECTED, _EXCLUDED, _AFFECTED, _UNOBSERVED, _UNOBSERVED_WATER, _OUTSIDE = range(6)
_MUCH_UNOBSERVED = 0.1


def _state_hectares(grid: Grid, tile: Tile, affected: np.ndarray, flags: np.ndarray) -> np.ndarray:
    unobserved = affected == NOT_OBSERVED
    # The states rank so that the highest one that applies is the right one.
    states = (affected == 1) * np.uint8(_AFFECTED)
    for state, applies in (
        (_EXCLUDED, has(flags, EXCLUDED)),
        (_UNOBSERVED, unobserved),
        (_UNOBSERVED_WATER, unobserved & has(flags, WATER)),
        (_OUTSIDE, ~has(flags, INSIDE)),
    ):
        np.maximum(states, applies * np.uint8(state), out=states)
    return hectares_by_label(grid, tile, states)


def _named_hectares(by_state: np.ndarray) -> dict[str, float]:
    named = {
        "affected_ha": by_state[_AFFECTED],
        "unobserved_ha": by_state[[_UNOBSERVED, _UNOBSERVED_WATER]].sum(),
        "observed_ha": by_state[[_UNAFFECTED, _AFFECTED, _EXCLUDED]].sum(),
        "excluded_ha": by_state[_EXCLUDED],
        "unobserved_water_ha": by_state[_UNOBSERVED_WATER],
    }
    return {name: round(float(value), 4) for name, value in named.items()}


def area_reduction(grid: Grid, affected: da.Array, flags: da.Array) -> Reduction:
    """The report's hectares."""
    return Reduction([affected, flags], partial(_state_hectares, grid), _named_hectares)


def cbi_classes(cbi: np.ndarray) -> np.ndarray:
    """1 for unchanged, up to 4 for high, and 0 where there is no estimate."""
    classes = (~np.isnan(cbi)).astype(np.uint8)
    for limit in CBI_LIMITS:
        classes += cbi >= limit
    return classes


def cbi_hectares(grid: Grid, tile: Tile, cbi: np.ndarray) -> np.ndarray:
    return hectares_by_label(grid, tile, cbi_classes(cbi))


def by_name(by_code: np.ndarray, names: Mapping[int, str]) -> dict[str, float]:
    return {name: round(float(by_code[code]), 4) for code, name in names.items()}


def cbi_figures(by_class: np.ndarray, affected_ha: float) -> dict[str, Any]:
    """What a report says of the CBI. `ungraded_ha` burned under cover unlike the plots'."""
    hectares = by_name(by_class, dict(enumerate(CBI_CLASSES, 1)))
    shown = "place", "plots", "fires", "agreement", "rmse"
    return {
        "hectares": hectares,
        "ungraded_ha": max(round(affected_ha - sum(hectares.values()), 3), 0.0),
        "limits": list(CBI_LIMITS),
        "calibration": {key: getattr(CALIBRATION, key) for key in shown},
    }


def note_limits(report: dict[str, Any]) -> None:
    """Set the report's `lower_bound`, and warn of what the hectares leave out.

    A map that may hold false area bounds nothing. Water that was masked is no gap in the land.
    """
    found, bounded = report["scars"], not report.get("may_overstate")
    outcome = "their size is a lower bound" if bounded else "they may go on beyond it"
    for key, what in (
        ("touching_unobserved", "cloud or other unobserved ground"),
        ("touching_edge", "the edge of the area"),
    ):
        if found[key]:
            warn(f"{found[key]} of {found['count']} scars touch {what}: {outcome}.")
    if advice := report.get("rejected", {}).get("to_include"):
        warn(
            f"{report['rejected_ha']:,.0f} ha was turned down, beside {report['affected_ha']:,.0f} "
            "ha that was mapped, so a real scar may be missing. Look at it in report.html: "
            f"--min-confidence {advice['min_confidence']} would add about "
            f"{advice['adds_ha']:,.0f} ha."
        )
    missing = found["touching_unobserved"] or found["touching_edge"]
    missing = missing or report.get("failed") or report.get("outlasting_fires")
    report["lower_bound"] = bounded and bool(missing)
    gaps = report["unobserved_ha"] - report["unobserved_water_ha"]
    if gaps > _MUCH_UNOBSERVED * (land := gaps + report["observed_ha"]):
        warn(f"{gaps / land:.0%} of the area was not observed. More dates may fill it in.")
