"""The headline areas of a map."""

from collections.abc import Mapping
from functools import partial
from typing import cast

import dask.array as da
import numpy as np

from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.reductions import TileReduction
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile
from cloudburn.classify.flags import EXCLUDED, INSIDE, WATER, has
from cloudburn.grid import Grid
from cloudburn.indices.field_severity import CALIBRATION, CBI_CLASSES, CBI_LIMITS
from cloudburn.outputs.schema import CbiCalibration, CbiSummary, MapFigures

_UNAFFECTED, _EXCLUDED, _AFFECTED, _UNOBSERVED, _UNOBSERVED_WATER, _OUTSIDE = range(6)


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


def _named_hectares(by_state: np.ndarray) -> MapFigures:
    def total(*states: int) -> float:
        return round(float(by_state[list(states)].sum()), 4)

    return {
        "affected_ha": total(_AFFECTED),
        "unobserved_ha": total(_UNOBSERVED, _UNOBSERVED_WATER),
        "observed_ha": total(_UNAFFECTED, _AFFECTED, _EXCLUDED),
        "excluded_ha": total(_EXCLUDED),
        "unobserved_water_ha": total(_UNOBSERVED_WATER),
    }


def area_reduction(grid: Grid, affected: da.Array, flags: da.Array) -> TileReduction:
    """The report's hectares."""
    return TileReduction([affected, flags], partial(_state_hectares, grid), _named_hectares)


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


def cbi_figures(by_class: np.ndarray, affected_ha: float) -> CbiSummary:
    hectares = by_name(by_class, dict(enumerate(CBI_CLASSES, 1)))
    calibration = {key: getattr(CALIBRATION, key) for key in CbiCalibration.__annotations__}
    return {
        "hectares": hectares,
        "ungraded_ha": max(round(affected_ha - sum(hectares.values()), 3), 0.0),
        "limits": list(CBI_LIMITS),
        "calibration": cast(CbiCalibration, calibration),
    }
