"""A job as a value."""

import pickle

import pytest
import xarray as xr

import cloudburn as cb
from tests.support.scenes import POST


def test_assets_may_be_text():
    forms = "nir=B8A, swir22=B12", ["nir=B8A", "swir22=B12"], {"nir": "B8A", "swir22": "B12"}
    assert [cb.Job(catalog="usgs", assets=form).assets for form in forms] == [forms[-1]] * 3
    with pytest.raises(cb.InputError, match="BAND=KEY"):
        cb.Job(catalog="usgs", assets="B8A")


@pytest.mark.parametrize("cube", [xr.DataArray([1, 2]), xr.Dataset({"nir": ("x", [1, 2])})])
def test_a_job_on_a_cube_compares_hashes_and_prints(cube):
    job = cb.Job(catalog=cube, during=POST, bbox=(1, 2, 3, 4), tau=0.1)
    others = job.replace(catalog=cube + 1), job.replace(steps=3), job.replace(catalog="usgs")
    assert job == job.replace()
    assert job not in others
    assert len({job, job.replace(), *others}) == 4
    assert "<an xarray cube>" in repr(job)
    assert pickle.loads(pickle.dumps(others[-1])) == others[-1]
