"""Judge each grown scar as a whole: growth must be in proportion to the seeds that earned it."""

import dask.array as da
import numpy as np

from cloudburn.chunked.components import Runs
from cloudburn.chunked.tiles import Tile, gather_tiles, map_tiles, tiles_of
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.methods.auto import limits, marks
from cloudburn.classify.methods.auto.wholes import Parts, Wholes, join_parts, sums_of

_SURE = marks.is_sure(marks.VERDICT)
_MEANINGS = (
    np.ones(256),
    _SURE,
    marks.VERDICT * _SURE,
    marks.VERDICT == marks.FAINT,
    np.isin(marks.VERDICT, (marks.PLAIN, marks.WEAK, marks.WIDESPREAD)),
)


def _scars(grown: np.ndarray) -> tuple[Runs, np.ndarray]:
    runs = Runs(grown >= marks.GROWABLE)
    return runs, sums_of(runs, grown, *_MEANINGS)


def _verdicts(sums: np.ndarray) -> np.ndarray:
    """Each scar's confidence, the reason against it, or 0 if it holds no seed."""
    pixels, sure, sure_percents, faint, other_char = sums.T
    seed_share, char_share = (sure + faint) / pixels, (sure + other_char) / pixels
    backed = (char_share >= limits.LEAST_PLAIN_SHARE) | (faint / pixels >= limits.LEAST_SEED_SHARE)
    earned = backed & (seed_share >= limits.LEAST_SEED_SHARE)
    by_contrast = np.interp(seed_share, (0, 1), limits.NO_CHAR_PERCENT)
    by_char = np.where(sure > 0, sure_percents / np.maximum(sure, 1), by_contrast)
    weight = np.minimum(char_share / limits.FULL_PLAIN_SHARE, 1)
    percent = np.rint(weight * by_char + (1 - weight) * by_contrast)
    return (np.where(earned, percent, marks.OVERGROWN) * (sure + faint > 0)).astype(np.uint8)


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
    spared = (scars == marks.OVERGROWN) & marks.is_sure(seeds)
    turned_down = (scars == 0) & marks.is_rejected(seeds)
    np.copyto(scars, seeds, where=spared | turned_down)
    return scars


def judge_scars(grown: da.Array, work: Scratch) -> tuple[da.Array, bool]:
    """Each pixel's confidence or reason, and whether much of the kept area is doubtful."""
    tiles = tiles_of(grown.chunks) if work.tiles is None else work.tiles
    parts, inner = zip(*gather_tiles(_survey, grown, tiles=tiles), strict=True)
    wholes, joined = join_parts(tiles, parts)
    doubtful, kept = sum(inner) + _doubtful_and_kept(joined)
    verdicts = map_tiles(_judge, grown, dtype=np.uint8, tiles=tiles, extras=wholes)
    return verdicts, bool(doubtful > limits.DOUBTFUL_SHARE * kept)
