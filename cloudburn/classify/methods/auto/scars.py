"""Judge each grown scar as a whole: growth must be in proportion to the seeds that earned it."""

import dask.array as da
import numpy as np

from cloudburn.chunked.components import Runs
from cloudburn.chunked.tiles import Tile, gather_tiles, map_tiles, tiles_of
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.methods.auto import limits, marks
from cloudburn.classify.methods.auto.wholes import Parts, Wholes, join_parts, sums_of

_FAINT_PERCENT = 50, 70  # of a scar with no char, from the least share of seeds to all seeds
_SURE = marks.is_sure(marks.VERDICT)
_MEANINGS = (
    marks.VERDICT != marks.KNOWN,
    marks.VERDICT == marks.KNOWN,
    _SURE,
    marks.VERDICT * _SURE,
    marks.VERDICT == marks.FAINT,
)


def _scars(grown: np.ndarray) -> tuple[Runs, np.ndarray]:
    runs = Runs(grown >= marks.GROWABLE)
    return runs, sums_of(runs, grown, *_MEANINGS)


def _verdicts(sums: np.ndarray) -> np.ndarray:
    """Each scar's confidence, the reason against it, or 0 if it holds no seed."""
    pixels, known, sure, sure_percents, faint = sums.T
    share = (sure + faint + known) / (pixels + known)
    by_char = sure_percents / np.maximum(sure, 1)
    by_contrast = np.interp(share, (limits.LEAST_SEED_SHARE, 1), _FAINT_PERCENT)
    # Char vouches for a scar in full once it covers the share that earns growth.
    vouched = np.minimum((sure + known) / (pixels + known) / limits.LEAST_SEED_SHARE, 1) * (
        sure > 0
    )
    percent = np.rint(by_contrast + vouched * (by_char - by_contrast))
    verdicts = np.where(share >= limits.LEAST_SEED_SHARE, percent, marks.OVERGROWN)
    return (verdicts * (sure + faint > 0)).astype(np.uint8)


def _doubtful_and_kept(sums: np.ndarray) -> np.ndarray:
    verdicts, pixels = _verdicts(sums), sums[:, 0]
    kept = marks.is_sure(verdicts)
    return np.array([pixels[kept & (verdicts < limits.SURE_PERCENT)].sum(), pixels[kept].sum()])


def _survey(tile: Tile, grown: np.ndarray) -> tuple[Parts, np.ndarray]:
    runs, sums = _scars(grown)
    parts = Parts.of(runs, sums)
    return parts, _doubtful_and_kept(np.delete(sums, parts.border.members, axis=0))


def _judge(tile: Tile, grown: np.ndarray, wholes: Wholes) -> np.ndarray:
    runs, sums = _scars(grown)
    scars = runs.paint(_verdicts(wholes.complete(sums)))
    seeds = grown & np.uint8(marks.GROWABLE - 1)
    # Plain char stands even where the growth around it is turned down.
    own = (scars == 0) & marks.is_rejected(seeds) | (scars == marks.OVERGROWN) & marks.is_sure(
        seeds
    )
    np.copyto(scars, seeds, where=own)
    scars[seeds == marks.KNOWN] = 0
    return scars


def judge_scars(grown: da.Array, work: Scratch) -> tuple[da.Array, bool]:
    """Each pixel's confidence or reason, and whether much of the kept area is doubtful."""
    tiles = tiles_of(grown.chunks) if work.tiles is None else work.tiles
    parts, inner = zip(*gather_tiles(_survey, grown, tiles=tiles), strict=True)
    wholes, joined = join_parts(tiles, parts)
    doubtful, kept = sum(inner) + _doubtful_and_kept(joined)
    verdicts = map_tiles(_judge, grown, dtype=np.uint8, tiles=tiles, extras=wholes)
    return verdicts, bool(doubtful > limits.DOUBTFUL_SHARE * kept)
