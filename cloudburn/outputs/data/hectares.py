"""The headline areas of a map."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import delayed

from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, reduce_tiles
from cloudburn.classify.flags import EXCLUDED, INSIDE, has
from cloudburn.errors import warn
from cloudburn.grid import Grid

_EXCLUDED, _OUTSIDE = 2, 3
_MUCH_UNOBSERVED = 0.1


def _state_hectares(grid: Grid, tile: Tile, affected: np.ndarray, flags: np.ndarray) -> np.ndarray:
    excluded = has(flags, EXCLUDED) & (affected == 0)
    states = (affected + excluded * np.uint8(_EXCLUDED)) * has(flags, INSIDE)
    return hectares_by_label(grid, tile, states + ~has(flags, INSIDE) * np.uint8(_OUTSIDE))


def area_figures(grid: Grid, tiles: Sequence[Tile], affected: da.Array, flags: da.Array) -> Any:
    """The report's hectares, lazily."""
    by_state = reduce_tiles(partial(_state_hectares, grid), np.add, affected, flags, tiles=tiles)
    return delayed(_named_hectares)(by_state)


def _named_hectares(by_state: np.ndarray) -> dict[str, float]:
    named = {
        "affected_ha": by_state[1],
        "unobserved_ha": by_state[NOT_OBSERVED],
        "observed_ha": by_state[:_OUTSIDE].sum(),
        "excluded_ha": by_state[_EXCLUDED],
    }
    return {name: round(float(value), 4) for name, value in named.items()}


def note_limits(report: dict[str, Any]) -> None:
    """Set the report's `lower_bound`, and warn of what the hectares leave out."""
    found = report["scars"]
    for key, what in (
        ("touching_unobserved", "cloud or other unobserved ground"),
        ("touching_edge", "the edge of the area"),
    ):
        if found[key]:
            warn(
                f"{found[key]} of {found['count']} scars touch {what}: their size is a lower bound."
            )
    report["lower_bound"] = bool(found["touching_unobserved"] or found["touching_edge"])
    hidden = report["unobserved_ha"] / (report["unobserved_ha"] + report["observed_ha"])
    if hidden > _MUCH_UNOBSERVED:
        warn(f"{hidden:.0%} of the area was not observed. More dates may fill it in.")
