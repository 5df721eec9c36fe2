"""`auto` on every real case: as shipped, with the site left out of the fit, and disturbed."""

import warnings
from contextlib import nullcontext
from functools import cache, partial
from unittest import mock

import numpy as np
import xarray as xr

import cloudburn as cb
from benchmarks.char_model.fit import NETWORK_SHARE, fit, folds_of
from benchmarks.char_model.samples import draw_groups, site_of
from benchmarks.common import print_table
from cloudburn.classify.flags import OPEN, SEED, has
from cloudburn.classify.methods.auto import limits, odds, recipes
from cloudburn.classify.methods.auto.char_model import char_model
from cloudburn.classify.methods.auto.growth import STEPS
from tests.support import in_memory
from tests.support.cases import WATERSHEDS
from tests.support.in_memory import FIRE_FREE, FIRES, MINES, SEASONS, looks_of

_EDGE = 0.035  # in the index's network_share: about the steepest twentieth of the pixels
all_groups = cache(draw_groups)


@cache
def model_without(fold, network_share, bands, dates):
    folds = folds_of(all_groups())
    return fit(
        [group for group in all_groups() if folds[group.site] != fold], bands, dates, network_share
    )


def left_out(scene, network_share):
    """A context in which `auto` uses models that never saw the scene's site."""
    fold = folds_of(all_groups()).get(site_of(scene.split(":")[0]))

    def model(available, dates):
        return model_without(fold, network_share, char_model(available, dates).bands, dates)

    return mock.patch.object(recipes, "char_model", model)


def _diffused(plane, value_range, **options):
    image = xr.DataArray(plane.astype(np.float32), dims=("y", "x"))
    return cb.filters.cross_diffusion(image, STEPS, value_range=value_range, **options).values


def filter_the_odds(layers):
    if (stored := layers.get(odds.LAYER)) is not None:
        land = stored != odds.NOT_LAND
        known = np.where(land, odds.DECODED[stored].clip(min=limits.OPEN_ODDS), np.nan)
        smooth = odds.encode(_diffused(known, (odds.LOWEST, -odds.LOWEST)))
        layers[odds.LAYER] = (smooth | stored & odds.LONG_GAP) * land
        weak = has(layers["flags"], SEED) & ~odds.at_least(smooth, limits.SEED_ODDS)
        layers["flags"][weak] -= SEED


def stop_at_edges(layers):
    edges = np.abs(_diffused(layers["index"], (-1, 1), output="edges")) > _EDGE
    layers["flags"][edges & has(layers["flags"], OPEN) & ~has(layers["flags"], SEED)] -= OPEN


def run(measure, scene, *, network_share=None, drop=(), seed=None, **settings):
    looks = in_memory.without(looks_of(scene), *drop)
    looks = looks if seed is None else in_memory.miscalibrated(looks, seed)
    with nullcontext() if network_share is None else left_out(scene, network_share):
        return measure(scene, looks, **settings)


# Where a column has several variants, it shows the worst.
ROBUSTNESS = {
    "As shipped": [{}],
    "Site left out": [{"network_share": NETWORK_SHARE}],
    "Regression alone": [{"network_share": 0}],
    "Network alone": [{"network_share": 1}],
    "No 1.6 µm": [{"drop": ["swir16"]}],
    "NIR and 2.2 µm": [{"drop": ["blue", "green", "red", "swir16"]}],
    "Gains off by 3%": [{"seed": seed} for seed in range(3)],
}
FILTERS = {
    "As shipped": [{}],
    "No filter": [{"filter": "none"}],
    "Odds filtered too": [{"edit": filter_the_odds}],
    "Edges stop growth": [{"edit": stop_at_edges}],
}


def fire_rows(columns):
    rows = []
    for scene in FIRES:
        worst = (
            min(run(in_memory.accuracy, scene, **v) for v in each) for each in columns.values()
        )
        rows.append([f"`{scene}`", *(f"{value:.3f}" for value in worst)])
    cells = []
    for variants in columns.values():
        mappers = (partial(run, in_memory.mapped_and_seen, **variant) for variant in variants)
        recalls, outside = zip(
            *(in_memory.recall_and_outside(WATERSHEDS, m) for m in mappers), strict=True
        )
        cells.append(f"{min(recalls):.2f}, {max(outside):.0%}")
    return [*rows, ["`watersheds`", *cells]]


def fire_free_rows(columns):
    """Scenes that stay under 0.005% in every column share one row."""
    rows, clear = [], []
    for scene in FIRE_FREE:
        worst = [max(run(in_memory.flagged, scene, **v) for v in each) for each in columns.values()]
        name = SEASONS.get(scene, f"`{scene}`")
        if max(worst) < 5e-5:
            clear.append(name)
        else:
            rows.append([name, *(f"{share:.2%}" for share in worst)])
    return [*rows, [", ".join(clear), *["0.00%"] * len(columns)]]


def main():
    warnings.simplefilter("ignore", cb.CloudburnWarning)
    print_table(["Fire", *ROBUSTNESS], fire_rows(ROBUSTNESS))
    print_table(["No fire", *ROBUSTNESS], fire_free_rows(ROBUSTNESS))
    print_table(["Fire", *FILTERS], fire_rows(FILTERS))
    rows = [[f"`{scene}`", f"{in_memory.accuracy(scene, target='mine'):.3f}"] for scene in MINES]
    desert = ["`dubai`, share flagged", f"{in_memory.flagged('dubai:1', target='mine'):.2%}"]
    print_table(["Mine", "Kappa"], [*rows, desert])


if __name__ == "__main__":
    main()
