"""Judge each group of seeds by its char, its size, and the ground around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from scipy.special import expit

from cloudburn.chunked.components import Runs
from cloudburn.chunked.tiles import Tile, gather_tiles, map_tiles, tiles_of
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import EARLIER, FAINT_SEED, SEED, has
from cloudburn.classify.methods.auto import limits, marks, odds
from cloudburn.classify.methods.auto.recipes import Recipe
from cloudburn.classify.methods.auto.surroundings import Surroundings, Tally, tally
from cloudburn.classify.methods.auto.wholes import Parts, Wholes, join_parts, moments, sums_of
from cloudburn.classify.neighbourhoods import Cells
from cloudburn.grid import Grid

_FAINT_PIXELS = 9
_IS_EARLIER = has(np.arange(256), EARLIER)


def _sure_groups(tile: Tile, flags: np.ndarray, stored: np.ndarray) -> tuple[Runs, np.ndarray]:
    runs = Runs(has(flags, SEED | EARLIER))
    any_earlier = flags.max() >= EARLIER
    earlier = sums_of(runs, flags, _IS_EARLIER) if any_earlier else np.zeros((runs.count, 1))
    return runs, np.hstack([moments(runs, tile), earlier, sums_of(runs, stored, odds.DECODED)])


def _faint_groups(flags: np.ndarray) -> tuple[Runs, np.ndarray]:
    runs = Runs(has(flags, FAINT_SEED | EARLIER))
    return runs, runs.totals()


class _Survey(NamedTuple):
    sure: Parts | None
    faint: Parts
    tally: Tally | None
    seeded: bool


def _survey(
    cells: Cells, tile: Tile, flags: np.ndarray, stored: np.ndarray | None = None
) -> _Survey:
    faint, seeded = Parts.of(*_faint_groups(flags)), bool(has(flags, SEED | FAINT_SEED).any())
    if stored is None:
        return _Survey(None, faint, None, seeded)
    sure = Parts.of(*_sure_groups(tile, flags, stored))
    return _Survey(sure, faint, tally(cells, tile, flags, stored), seeded)


@dataclass(frozen=True)
class _Judge:
    recipe: Recipe
    pixel_ha: float
    surroundings: Surroundings

    def _char(self, sums: np.ndarray, doubtful: np.ndarray, plain: np.ndarray) -> np.ndarray:
        pixels, _, _, earlier, total = sums.T
        tenfolds = np.log10(pixels * self.pixel_ha / limits.USUAL_GROUP_HA)
        for_size = np.minimum(limits.ODDS_PER_TENFOLD * tenfolds, limits.MOST_FOR_SIZE)
        own = total / pixels + for_size - limits.EVEN_ODDS
        doubt = np.sqrt(doubtful / (plain + limits.USUAL_DOUBT * self.surroundings.pixels))
        margin = own - limits.ODDS_PER_DOUBT * doubt
        np.maximum(margin, limits.BESIDE_KNOWN_ODDS, out=margin, where=earlier > 0)
        percent = np.minimum(100 * expit(limits.STEEPNESS * margin), self.recipe.most_percent)
        against = np.where(own < 0, marks.WEAK, marks.WIDESPREAD)
        return np.where(margin >= 0, np.rint(percent), against)

    def _spoil(self, pixels: np.ndarray, thin_cover: np.ndarray) -> np.ndarray:
        """Fields are everywhere, so those that fail are not listed as turned down."""
        alone = thin_cover - pixels < limits.MOST_BARE_AROUND_SPOIL * self.surroundings.pixels
        return (alone & (pixels < self.surroundings.pixels / 2)) * marks.LEAST_PERCENT

    def sure(self, sums: np.ndarray) -> np.ndarray:
        """Each group's mark: its confidence, the reason against it, or 0 if it is a mere speck."""
        verdicts = np.zeros(len(sums), np.uint8)
        large = sums[:, 0] >= max(self.recipe.seed_ha / self.pixel_ha, limits.SEED_PIXELS)
        pixels, rows, columns = sums[large, :3].T
        doubtful, plain = self.surroundings.around(rows // pixels, columns // pixels)
        if self.recipe.seeds == "char":
            verdicts[large] = self._char(sums[large], doubtful, plain)
        else:
            verdicts[large] = self._spoil(pixels, plain)
        return verdicts

    def faint(self, sums: np.ndarray) -> np.ndarray:
        least = max(self.recipe.faint_seed_ha / self.pixel_ha, _FAINT_PIXELS)
        return (sums[:, 0] >= least) * np.uint8(marks.FAINT)

    def __call__(self, tile: Tile, flags: np.ndarray, *rest: Any) -> np.ndarray:
        *stored, (sure_wholes, faint_wholes) = rest
        runs, sums = _faint_groups(flags)
        marked = runs.paint(self.faint(faint_wholes.complete(sums)))
        if sure_wholes is not None:
            runs, sums = _sure_groups(tile, flags, *stored)
            np.maximum(marked, runs.paint(self.sure(sure_wholes.complete(sums))), out=marked)
        return marked * ~has(flags, EARLIER)


class Seeds(NamedTuple):
    """The `marks` of the seeds, or None with no seed at all, and whether most gaps are long."""

    marks: da.Array | None
    far_apart: bool


def judge_seeds(
    flags: da.Array, stored: da.Array | None, recipe: Recipe, grid: Grid, work: Scratch
) -> Seeds:
    """`stored` is the layer of odds, which a recipe with only faint seeds lacks."""
    tiles = tiles_of(flags.chunks) if work.tiles is None else work.tiles
    layers = [flags] if stored is None else [flags, stored]
    cells = Cells.on(grid, limits.SURROUNDINGS_METRES)
    surveys = gather_tiles(partial(_survey, cells), *layers, tiles=tiles)
    tallies = [survey.tally for survey in surveys if survey.tally]
    far_apart = 2 * sum(each.far_apart for each in tallies) > sum(each.land for each in tallies)
    if not any(survey.seeded for survey in surveys):
        return Seeds(None, far_apart)
    faint, _ = join_parts(tiles, [survey.faint for survey in surveys])
    sure: Sequence[Wholes | None] = [None] * len(tiles)
    if stored is not None:
        sure, _ = join_parts(tiles, [survey.sure for survey in surveys if survey.sure])
    judge = _Judge(recipe, grid.central_hectares, Surroundings(cells, tallies))
    wholes = list(zip(sure, faint, strict=True))
    marked = map_tiles(judge, *layers, dtype=np.uint8, tiles=tiles, extras=wholes)
    return Seeds(marked, far_apart)
