"""`--dry-run`'s estimates, against real runs."""

import pytest
from dask.callbacks import Callback

import cloudburn as cb


@pytest.mark.parametrize("method", ["auto", "kmeans", "two-phase"])
@pytest.mark.slow
def test_the_estimate_of_the_tasks_is_within_a_factor_of_one_and_a_half(fire, tmp_path, method):
    job, sizes = fire.job(tmp_path, method=method, chunks=30, scheduler="threads"), []
    with Callback(start=lambda graph: sizes.append(len(graph))):
        cb.run(job)
    assert 1 / 1.5 < cb.dry_run(job)["tasks"] / sum(sizes) < 1.5
