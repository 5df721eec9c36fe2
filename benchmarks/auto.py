"""`auto` on the corpus, with each case's site or source left out of the whole fit."""

import warnings
from contextlib import nullcontext
from functools import cache
from itertools import compress, pairwise
from unittest import mock

import dask
import numpy as np
from scipy import ndimage
from skimage.measure import label

from benchmarks.auto_model.left_out import fold_of, left_out
from benchmarks.common import print_table, run_parts
from cloudburn.classify.methods.auto import limits as auto_limits
from cloudburn.classify.needs import DAY
from tests.support import in_memory
from tests.support.corpus import MISSED_SHARE, Score, corpus

HEADER = [
    "Fires",
    "Mean kappa",
    "Missed",
    "Not listed",
    "Fire-free cases",
    "Ground flagged",
    "Over 0.5%",
    "Worst",
]
_DESERT = {"ca-dove", "ca-grove-2", "ca-pole", "ca-4-8", "ca-4-3-puma", "ca-lidia"}
_CONFIDENCE_BINS = 5, 30, 50, 70, 90, 100
_OTHER_LIMITS = {
    "LEAST_CHANGE": (0.1, 0.4),
    "WORTH_WEIGHING_ODDS": (-2, 0),
    "PLAIN_CHAR_ODDS": (1, 4),
    "GROWTH_ODDS": (-2, 0),
    "SEED_PIXELS": (1, 16),
    "MIN_CONFIDENCE": (0.4, 0.6),
    "MAX_HOLE_HA": (5, 100),
}
_JOB_KEYS = {"MIN_CONFIDENCE": "min_confidence", "MAX_HOLE_HA": "max_hole_ha"}


def judged(case, by="site", change=None, **settings):
    """A case's affected pixels, those turned down, and each pixel's confidence in percent.

    `by` is what to leave out of the fit, or None. `change(looks)` may vary the imagery first.
    """
    with left_out(case.site, by) if by else nullcontext():
        mapped = in_memory.map_looks(
            change(case.looks) if change else case.looks, case.grid, **settings
        )
    if mapped.verdicts is None:
        return mapped.affected.compute() == 1, False, None
    verdicts = mapped.verdicts
    return dask.compute(mapped.affected == 1, verdicts.rejected > 0, verdicts.confidence)


def scores(cases, **settings):
    return [Score.of(case, *judged(case, **settings)[:2]) for case in cases]


def figures(found):
    """The columns of `HEADER`. Kappa is over the fires that have unburned ground around."""
    fires = [score for score in found if score.case.measure != "flagged"]
    kappas = [score.value for score in fires if score.case.measure == "kappa"]
    flagged = np.array([score.mapped for score in found if score.case.measure == "flagged"])
    missed = sum(score.mapped < MISSED_SHARE for score in fires)
    unlisted = sum(score.listed < MISSED_SHARE for score in fires)
    row = [len(fires), f"{np.mean(kappas):.2f}", f"{missed} ({missed / len(fires):.0%})", unlisted]
    if not flagged.size:
        return [*row, "", "", "", ""]
    return [
        *row,
        flagged.size,
        f"{flagged.mean():.2%}",
        sum(flagged > 0.005),
        f"{flagged.max():.1%}",
    ]


def _print_faults(found):
    missed = [s.case.name for s in found if s.case.measure != "flagged" and s.mapped < MISSED_SHARE]
    false = [s for s in found if s.case.measure == "flagged" and s.mapped > 0.005]
    print("Missed:", ", ".join(missed))
    print("False:", ", ".join(f"{score.case.name} {score.mapped:.1%}" for score in false))
    recall = np.mean([score.value for score in found if score.case.measure == "recall"])
    print(f"Mean recall where nearly all burned: {recall:.2f}\n")


@cache
def _by_site():
    return [(case, *judged(case)) for case in corpus()]


def _site_scores():
    return [Score.of(case, affected, listed) for case, affected, listed, _ in _by_site()]


def sites():
    rows = {"Site left out": _site_scores(), "As shipped": scores(corpus(), by=None)}
    print_table(["Fit", *HEADER], [[name, *figures(found)] for name, found in rows.items()])
    for found in rows.values():
        _print_faults(found)


def sources():
    found = scores(corpus(), by="source")
    print_table(["Fit", *HEADER], [["Source left out", *figures(found)]])
    _print_faults(found)


def _days_apart(case):
    return float(case.looks[-1][DAY][0, 0] - case.looks[0][DAY][0, 0])


def _keeping(*bands):
    return lambda looks: [{b: look[b] for b in (*bands, DAY) if b in look} for look in looks]


def _ndvi_alone(looks):
    return [
        {"ndvi": (look["nir"] - look["red"]) / (look["nir"] + look["red"]), DAY: look[DAY]}
        for look in looks
    ]


def _in_strips(case):
    """Landsat 7's gaps at their usual worst: 240 m in every 960 m. They are not scored."""
    rows, columns = np.indices(case.grid.shape) * case.grid.pixel_metres
    gaps = (rows + 0.15 * columns + 240) % 960 > 720
    post = {band: np.where(gaps, np.float32("nan"), v) for band, v in case.looks[-1].items()}
    return case._replace(looks=[*case.looks[:-1], post], truth=np.where(gaps, 255, case.truth))


def kinds():
    """The cases by kind, and as other sensors would show them."""
    chosen = {
        "Two dates": lambda case: len(case.looks) == 2,
        "One date": lambda case: len(case.looks) == 1,
        "Dates a year or more apart": lambda case: _days_apart(case) > 300,
        "Bright ash in desert and dry scrub": lambda case: case.name in _DESERT,
    }
    rows = {name: [s for s in _site_scores() if test(s.case)] for name, test in chosen.items()}
    optical = [case for case in corpus() if "nir" in case.looks[0]]
    rows["Cut into strips"] = scores(map(_in_strips, optical))
    rows["Gains off by up to 3%"] = scores(
        optical, change=lambda looks: in_memory.miscalibrated(looks, 0)
    )
    rows["No 1.6 µm"] = scores(optical, change=_keeping("blue", "green", "red", "nir", "swir22"))
    rows["NIR and 2.2 µm"] = scores(optical, change=_keeping("nir", "swir22"))
    for dates, words in ((2, "two dates"), (1, "one date")):
        own = [case for case in optical if "red" in case.looks[0] and len(case.looks) == dates]
        rows[f"Red and NIR, {words}"] = scores(own, change=_keeping("red", "nir"))
        rows[f"NDVI alone, {words}"] = scores(own, change=_ndvi_alone)
    print_table(["Cases", *HEADER], [[name, *figures(found)] for name, found in rows.items()])


def _scars(case, percents):
    """The confidence and hectares of each scar of 1 ha or more, and whether most of it burned."""
    labels, count = label(percents, background=255, return_num=True)
    numbers = np.arange(1, count + 1)
    pixels, burned, unburned = (
        ndimage.sum_labels(where, labels, numbers)
        for where in (labels > 0, case.truth == 1, case.truth == 0)
    )
    hectares = pixels * case.grid.central_hectares
    table = np.column_stack([ndimage.mean(percents, labels, numbers), hectares, burned > unburned])
    return table[(hectares >= 1) & (burned + unburned > pixels / 2)]


def confidence():
    """Without the cases that nearly all burned, where any scar would be real."""
    scars = np.vstack(
        [
            _scars(case, percents)
            for case, *_, percents in _by_site()
            if case.measure != "recall" and (percents != 255).any()
        ]
    )
    rows = []
    for low, high in pairwise(_CONFIDENCE_BINS):
        percents, hectares, real = scars[(scars[:, 0] >= low) & (scars[:, 0] < high)].T
        shares = real.mean(), np.average(real, weights=hectares)
        span = f"{low / 100} to {(high - 1) / 100}"
        rows.append(
            [span, f"{percents.mean() / 100:.2f}", real.size, *(f"{v:.0%}" for v in shares)]
        )
    print_table(["Confidence", "Mean", "Scars", "Real", "Real, by area"], rows)


def _with_limit(name, value):
    if name in _JOB_KEYS:
        return scores(corpus(), **{_JOB_KEYS[name]: value})
    with mock.patch.object(auto_limits, name, value):
        return scores(corpus())


def _merit(found):
    """Flagging 0.1% more of the fire-free ground is as bad as losing 0.01 of kappa."""
    kappa, flagged = (
        np.mean([score.value for score in found if score.case.measure == measure])
        for measure in ("kappa", "flagged")
    )
    return kappa - 10 * flagged


def limits():
    """Each limit moved both ways. Then each fold is scored at the setting best for the others."""
    trials = {"As set": _site_scores()}
    for name, values in _OTHER_LIMITS.items():
        trials |= {f"`{name}` = {value}": _with_limit(name, value) for value in values}
    folds, chosen = np.array([fold_of(case.site, "site") for case in corpus()]), []
    for fold in np.unique(folds):
        best = max(trials.values(), key=lambda found: _merit([*compress(found, folds != fold)]))
        chosen += compress(best, folds == fold)
    trials["Chosen without the site"] = chosen
    print_table(["Limit", *HEADER], [[name, *figures(found)] for name, found in trials.items()])


def mines():
    rows = [[f"`{s}`", f"{in_memory.accuracy(s, target='mine'):.3f}"] for s in in_memory.MINES]
    desert = ["`dubai`, share flagged", f"{in_memory.flagged('dubai:1', target='mine'):.2%}"]
    print_table(["Mine", "Kappa"], [*rows, desert])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, sites, confidence, limits, kinds, sources, mines)
