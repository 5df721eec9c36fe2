"""Notice a missing or doubled offset from the darkest ground of a scene.

Each chunk gives a small tally, and the verdict comes from their sum, never from one chunk.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from cloudburn.chunked.tiles import Tile
from cloudburn.errors import warn
from cloudburn.grid import Grid

Tally = dict[str, int]
"""Counts of sampled pixels. It is fit for JSON."""

_SAMPLED_SIDE = 256


def sample(values: np.ndarray, grid: Grid, tile: Tile) -> np.ndarray:
    """A tile's part of a regular sample of the grid."""
    step = min(math.ceil(math.sqrt(grid.shape[0] * grid.shape[1]) / _SAMPLED_SIDE), 16)
    return values[-tile.top % step :: step, -tile.left % step :: step].copy()


def tally(samples: Mapping[str, np.ndarray]) -> Tally:
    """What the verdict needs of one scene's sampled bands."""
    name = next((band for band in ("red", "swir22") if band in samples), None)
    if name is None or "nir" not in samples:
        return {}
    land = samples["nir"] > 0.06
    return {"land": int(land.sum()), "negative": int(np.sum(land & (samples[name] < 0)))}


def tally_tile(planes: Mapping[str, np.ndarray], grid: Grid, tile: Tile) -> Tally:
    """The tally of a whole tile of one scene."""
    return tally({band: sample(values, grid, tile) for band, values in planes.items()})


def warn_of_offsets(tallies: Mapping[str, Iterable[Tally]]) -> None:
    """Judge each scene, by its id, from the tallies of its tiles."""
    for scene_id, parts in tallies.items():
        parts = list(parts)
        land, negative = (sum(part.get(key, 0) for part in parts) for key in ("land", "negative"))
        if negative > 0.2 * land:
            warn(
                f"Much of the land has negative reflectance in {scene_id}. An offset may have "
                "been subtracted twice: check the scenes, or give --offset."
            )
