"""Outputs on S3: what they cost in requests, and that an old result outlasts a failed run."""

import re

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import cloudburn as cb
from cloudburn import storage
from cloudburn.chunked.tiles import regular_chunks, tiles_of
from cloudburn.chunked.workspace import Workspace
from cloudburn.runtime.staged_store import StagedStore
from tests.support.s3 import counting_bucket
from tests.support.scenes import GRID, write_raster

pytestmark = pytest.mark.xdist_group("s3")
CHUNK = re.compile(r"/\d+[./]\d+([@=].*)?$")
TILES = tiles_of(regular_chunks(GRID.shape, 80))


class Stop(Exception):
    pass


def stop(*arguments):
    raise Stop


@pytest.fixture(scope="module")
def bucket():
    with counting_bucket() as found:
        yield found


def for_chunks(requests):
    return [(method, path) for method, path in requests if CHUNK.search(path)]


@pytest.mark.slow
def test_a_result_is_written_once_and_outlasts_failed_runs(
    fire, mapped, bucket, tmp_path, monkeypatch
):
    url, requests = bucket
    job = fire.job(f"{url}/out", chunks=80)
    cb.run(job)
    assert len(for_chunks(requests)) <= 70 * len(TILES)
    written = [path for method, path in for_chunks(requests) if method == "PUT"]
    stored = [path for path in written if "map.zarr" in path]
    assert len(stored) == len(set(stored)) == len(mapped.dataset.data_vars) * len(TILES)

    other = job.replace(method="kmeans", steps=2, overwrite=True)
    with pytest.raises(Stop):
        cb.run(other, progress=lambda stage, _: stage == "outputs" and stop())
    assert cb.open_result(job.out).dataset.equals(mapped.dataset)

    swap_in = StagedStore.swap_in
    with monkeypatch.context() as patch:
        patch.setattr(StagedStore, "swap_in", lambda store: stop(swap_in(store)))
        with pytest.raises(Stop):
            cb.run(other)
    assert "report.json" not in storage.names_in(job.out)
    with pytest.raises(cb.InputError, match="differs in method"):
        cb.run(job)  # which first finishes the swap
    on_disk = cb.run(other.replace(out=tmp_path)).dataset
    assert cb.open_result(job.out).dataset.equals(on_disk)
    assert xr.open_zarr(f"{job.out}/map.zarr").classes.max() == 4
    assert len(storage.listing(f"{job.out}/map.zarr/affected")) == 2 + len(TILES)

    storage.write_bytes(f"{job.out}/perimeters.gpkg", b"edited")
    with pytest.raises(cb.InputError, match=r"perimeters\.gpkg was changed"):
        cb.run(other.replace(overwrite=False))


def test_resuming_asks_for_no_finished_chunk_and_redoes_a_lost_one(bucket):
    url, requests = bucket
    noise = np.random.default_rng(0).random(2000).tolist()

    def summary(tile, values):
        return {"first": values[0, 0], "noise": noise[: 2000 if tile == TILES[0] else 30]}

    def attempt():
        work = Workspace(f"{url}/work", GRID, 80, TILES)
        requests.clear()
        kept = work.keep("values", da.full(GRID.shape, 7.0))
        return work.stage("summaries", summary, kept), work.resumed

    first, _ = attempt()
    storage.remove(f"{url}/work/layers/values/1.1")
    assert attempt() == (first, 2 * len(TILES) - 1)
    asked = [(method, path.split("/work/")[1]) for method, path in for_chunks(requests)]
    # Only the summary that is too long for a name has to be fetched.
    assert [path for method, path in asked if method == "GET"] == ["done/summaries/0.0"]
    assert [path.split("=")[0] for method, path in asked if method == "PUT"] == [
        "layers/values/1.1",
        "done/values/1.1",
    ]


def test_chunks_that_were_there_before_do_not_count_as_done(bucket):
    url, _ = bucket
    for value in (1, 2):
        work = Workspace(f"{url}/work-{value}", GRID, 80, TILES, {"mask": f"{url}/mask"})
        assert work.keep("mask", da.full(GRID.shape, value, dtype="u1")).min().compute() == value


@pytest.mark.parametrize("on_s3", [False, True])
@pytest.mark.slow
def test_a_filtered_store_replaces_an_older_one_whole(bucket, tmp_path, on_s3):
    folder = f"{bucket[0]}/filtered" if on_s3 else str(tmp_path / "filtered")
    for value, chunks in ((1, 80), (2, 200)):
        source = write_raster(tmp_path / f"{value}.tif", np.full(GRID.shape, value, np.uint8))
        cb.filter_file(source, f"{folder}/a.zarr", "mean", chunks=chunks, overwrite=True)
    ((name, band),) = xr.open_zarr(f"{folder}/a.zarr").drop_vars("spatial_ref").items()
    np.testing.assert_allclose(band, 2, rtol=1e-5)
    assert storage.names_in(folder) == ["a.zarr"]
    assert storage.names_in(f"{folder}/a.zarr/{name}") == [".zarray", ".zattrs", "0.0"]
