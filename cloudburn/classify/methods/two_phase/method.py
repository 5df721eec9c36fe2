"""Two-phase mapping in a job: seeds, a fitted burn probability, and growth."""

from functools import partial

import dask.array as da
import numpy as np

from cloudburn.chunked.sampling import Sample, sample_pixels
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles
from cloudburn.classify.flags import CLOUD, EXCLUDED, OPEN, SEED, WATER, has
from cloudburn.classify.methods.two_phase import growth
from cloudburn.classify.methods.two_phase.probability import fit_burn_model
from cloudburn.classify.methods.two_phase.seeds import seed_groups
from cloudburn.classify.neighbourhoods import REACH, Cells, Patches
from cloudburn.errors import warn
from cloudburn.pipeline.mapper import Mapper

_SEED_HA = 1.0


def _own_labels(patches: Patches, tile: Tile, seeds: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """1 on seeds, 0 on land well away from them, and 2 on the land between."""
    _, distance = patches.nearest(tile, REACH)
    land = np.where(patches.cells.spread(np.isinf(distance), tile), np.uint8(0), np.uint8(2))
    return np.where(seeds, np.uint8(1), np.where(has(flags, OPEN), land, np.uint8(NOT_OBSERVED)))


def _probability_sample(mapper: Mapper, seeds: da.Array, planes: list[da.Array]) -> Sample | None:
    """Burned (1) and unburned (0) pixels, from the user or from the scene itself."""
    if mapper.training:
        sample = mapper.draw_training(mapper.training, planes)
        burned = np.isin(
            sample.label, mapper.training.affected_codes(mapper.options.affected_classes)
        )
        return sample._replace(label=burned.astype(int)).take(np.argsort(sample.priority))
    tiles, size = mapper.work.tiles, mapper.options.max_samples
    patches = Patches(seeds, Cells.on(mapper.plan.grid), tiles)
    if not patches.count:
        return None
    label = partial(_own_labels, patches)
    labels = map_tiles(label, seeds, mapper.stored["flags"], dtype=np.uint8, tiles=tiles)
    sizes = dict.fromkeys((0, 1, 2), size)
    sample = sample_pixels(labels, sizes, *planes, seed=mapper.options.seed, tiles=tiles)
    # Land near the seeds may be burned, so it stands in only where there is little other.
    if np.sum(sample.label == 0) < size / 10:
        return sample._replace(label=sample.label % 2)
    return sample.take(sample.label < 2)


def two_phase(mapper: Mapper) -> da.Array:
    flags, grid, work = mapper.stored["flags"], mapper.plan.grid, mapper.work
    least_ha = _SEED_HA if mapper.options.min_seed_ha is None else mapper.options.min_seed_ha
    groups = seed_groups(flags, SEED, least_ha / grid.central_hectares, work.tiles)
    seeds = work.keep("seeds", groups)
    planes = [mapper.stored[mapper.signals.layer_of(f)] for f in mapper.signals.features]
    rule = growth.rule_named(mapper.options.growth)
    mapper.result.details["growth"] = rule
    probability = mapper.filtered * 0
    if sample := _probability_sample(mapper, seeds, planes):
        names = [feature.name for feature in mapper.signals.features]
        model = fit_burn_model(sample.values, sample.label == 1, names)
        mapper.result.details["probability_model"] = model.to_json()
        raw = map_tiles(
            model.predict_tile, *planes, dtype=np.float32, fill=np.nan, tiles=work.tiles
        )
        probability = mapper.filtering.on_plane(work.keep("raw-probability", raw), (0, 1)).clip(
            0, 1
        )
    else:
        warn("No seed passed the two-phase rule.")
    probability = mapper.publish("probability", probability, {"long_name": "burn probability"})
    mapper.observed = ~da.isnan(probability)
    closed = has(flags, WATER | CLOUD | EXCLUDED)
    passable = da.where(closed, np.float32("nan"), probability)
    return growth.grow_seeds(passable, seeds, rule, Cells.on(grid), work)
