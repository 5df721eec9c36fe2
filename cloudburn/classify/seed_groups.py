"""Groups of seeds that are large enough to grow from."""

from collections.abc import Sequence

import dask.array as da

from cloudburn.chunked.components import large_components
from cloudburn.chunked.tiles import Tile
from cloudburn.classify.flags import EARLIER, has


def seed_groups(flags: da.Array, kind: int, least: float, tiles: Sequence[Tile] | None) -> da.Array:
    """The seeds in groups of `least` pixels. A known scar counts towards a group beside it."""
    earlier = has(flags, EARLIER)
    return large_components(has(flags, kind) | earlier, least, tiles) & ~earlier
