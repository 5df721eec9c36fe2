"""The methods side by side, with no reference in hand, and then `auto` on every real case."""

import tempfile

import numpy as np
from skimage.filters import threshold_otsu

import cloudburn as cb
from benchmarks import auto
from benchmarks.common import print_table
from cloudburn.grid import Grid
from tests.support.cases import JOBS, case_job, reference_of, truth_of

METHODS = {
    "`auto`": {},
    "`auto`, no filter": {"filter": "none"},
    "Two-stage k-means": {"method": "kmeans"},
    **{f"Two-phase, {r}": {"method": "two-phase", "growth": r} for r in cb.classify.GROWTH_RULES},
}


def score(name, affected):
    """Kappa with unobserved pixels as unburned; with no reference, the share flagged."""
    if reference_of(name) is None:
        return f"{float((affected == 1).sum() / (affected != 255).sum()):.2%}"
    grid = Grid.of(affected)
    scores = cb.accuracy.compare(affected, grid.wrap(truth_of(name, grid))).to_json()
    return f"{scores['kappa_unobserved_as_unaffected']:.3f}"


def thresholds(name, index):
    """The usual fixed threshold and Otsu's, on the raw index."""
    damage = index * cb.indices.INDICES[index.attrs["long_name"]].damage_sign
    values = damage.values
    limits = {"dNBR > 0.1, or NBR < 0": {"dnbr": 0.1, "nbr": 0.0}.get(index.attrs["long_name"])}
    limits["Otsu"] = threshold_otsu(values[~np.isnan(values)])
    return {
        label: score(name, (damage > limit).astype("uint8").where(index.notnull(), 255))
        for label, limit in limits.items()
        if limit is not None
    }


def case_column(name):
    column = {}
    for label, settings in METHODS.items():
        with tempfile.TemporaryDirectory() as out:
            try:
                dataset = cb.run(cb.Job(**case_job(name), **settings, out=out)).dataset
            except cb.InputError:
                continue  # the case lacks the bands
            column[label] = score(name, dataset.affected)
            if settings.get("method") == "kmeans":
                column |= thresholds(name, dataset["index"])
    return column


if __name__ == "__main__":
    columns = {name: case_column(name) for name in JOBS}
    rows = [[m, *(column.get(m, "") for column in columns.values())] for m in columns["hotpot"]]
    print_table(["Method", *(f"`{name}`" for name in columns)], rows)
    auto.main()
