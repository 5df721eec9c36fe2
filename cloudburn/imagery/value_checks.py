"""Notice a wrong offset from a shift between two dates, where no dark ground gives it away."""

from collections.abc import Mapping

import numpy as np

from cloudburn.chunked.tiles import Tile
from cloudburn.errors import warn
from cloudburn.grid import Grid
from cloudburn.imagery.offsets import INFRARED_AND_RED, LEAST_SAMPLES, OFFSET, sample


def count_shifted(
    post: Mapping[str, np.ndarray], pre: Mapping[str, np.ndarray], grid: Grid, tile: Tile
) -> tuple[int, int, int]:
    """Samples seen on both dates, and those that rose, or fell, by an offset in every band."""
    bands = [band for band in ("blue", *INFRARED_AND_RED) if band in post]
    if len(bands) < 2:
        return 0, 0, 0
    change = np.array([sample(post[b], grid, tile) - sample(pre[b], grid, tile) for b in bands])

    def shifted(sign: int) -> int:
        near = (np.abs(change - sign * steps * OFFSET) < 0.25 * OFFSET for steps in (1, 2))
        return sum(int(close.all(axis=0).sum()) for close in near)

    return int(np.isfinite(change).all(axis=0).sum()), shifted(1), shifted(-1)


def warn_of_shift(seen: int, rose: int, fell: int) -> None:
    """Judge the sums of `count_shifted`."""
    if seen >= LEAST_SAMPLES and max(rose, fell) > 0.2 * seen:
        brighter, darker = ("--post", "--pre") if rose > fell else ("--pre", "--post")
        warn(
            f"{max(rose, fell) / seen:.0%} of the ground is brighter in {brighter} than in "
            f"{darker} by the same 0.1 or 0.2 in every band, so the map is probably wrong. One "
            "date seems to lack its offset, or to have it twice. If the files of both dates are "
            "stored alike, give --offset (0, -0.1 for Sentinel-2 or -0.2 for Landsat). If not, "
            "state each one's offset in its STAC item or its file."
        )
