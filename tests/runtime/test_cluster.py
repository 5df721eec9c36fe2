"""A real `dask scheduler` and two `dask worker`s, with imagery and results on moto's S3."""

import os
import pickle
import signal
import subprocess

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import cloudburn as cb
from cloudburn import storage
from cloudburn.chunked.tiles import regular_chunks, tiles_of
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.methods.kmeans.clustering import fit_clusters
from cloudburn.errors import BusyError, ClusterError
from cloudburn.runtime import locks
from cloudburn.runtime.cluster import check_cluster, computing_on
from tests.support import processes
from tests.support.scenes import GRID, PRE, layer

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def address(s3):
    with processes.dask_cluster() as address:
        yield address


@pytest.fixture(scope="module")
def catalog(fire, s3):
    storage.filesystem(s3).put(str(fire.folder), f"{s3}/scenes", recursive=True)
    return f"{s3}/scenes/items.json"


@pytest.mark.slow
def test_workers_read_and_write_s3(cli, fire, mapped, address, catalog, s3):
    flags = "map", *fire.flags(f"{s3}/out"), "--catalog", catalog, "--chunks", 80
    status, _, error = cli(*flags, "--scheduler", address)
    assert status == 0, error
    result = cb.open_result(f"{s3}/out")
    assert result.dataset.equals(mapped.dataset)
    assert result.perimeters.geometry.geom_equals(mapped.perimeters.geometry).all()
    assert cli(*flags, "--method", "kmeans").status == 2
    assert cli(*flags, "--method", "kmeans", "--overwrite").status == 0
    assert "classes" in cb.open_result(f"{s3}/out").dataset
    assert ".unfinished" not in storage.names_in(f"{s3}/out")


@pytest.mark.parametrize(
    "settings", [{"method": "kmeans", "index": "nbr,mirbi"}, {"method": "two-phase"}]
)
@pytest.mark.slow
def test_the_active_client_gives_the_same_map_as_threads(fire, address, tmp_path, settings):
    job = fire.job(tmp_path / "threads", chunks=80, **settings)
    cb.run(job)
    with Client(address) as client:
        client.get_task_stream()
        before = len(client.get_task_stream())
        cb.run(job.replace(out=tmp_path / "cluster"))
        assert len(client.get_task_stream()) > before
        cube = cb.load(fire.catalog, dates=PRE, chunks=80)
        assert float(cb.filters.cross_diffusion(cb.indices.nbr(cube), 5).mean()) > 0.3
    np.testing.assert_array_equal(layer(tmp_path / "cluster"), layer(job.out))


@pytest.mark.slow
def test_a_worker_killed_mid_run_changes_nothing(fire, mapped, address, tmp_path, monkeypatch):
    with Client(address, set_as_default=False) as client:
        victim, _ = client.run(os.getpid).values()
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", address)
    with processes.running(
        processes.program("cloudburn"), "map", *fire.flags(tmp_path), "--chunks", 40
    ) as run:
        processes.wait_until(lambda: any(tmp_path.glob(".unfinished/**/done/imagery/[0-9]*")))
        os.kill(victim, signal.SIGKILL)
        assert run.wait(120) == 0
    np.testing.assert_array_equal(layer(tmp_path), layer(mapped.out))


@pytest.mark.slow
def test_a_killed_local_worker_is_replaced(fire, mapped, tmp_path):
    flags = "map", *fire.flags(tmp_path), "--scheduler", "local", "--workers", 1, "--chunks", 64
    with processes.running(processes.program("cloudburn"), *flags, stderr=subprocess.PIPE) as run:
        processes.wait_until(lambda: any(tmp_path.glob(".unfinished/**/done/imagery/[0-9]*")))
        children = psutil.Process(run.pid).children()
        next(child for child in children if "spawn_main" in str(child.cmdline())).kill()
        _, error = run.communicate(timeout=180)
        assert run.returncode == 0, error
    np.testing.assert_array_equal(layer(tmp_path), layer(mapped.out))


def test_a_cluster_that_has_lost_every_worker_ends_the_run(monkeypatch):
    monkeypatch.setenv("CLOUDBURN_WORKER_TIMEOUT", "0.4")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=0, **loopback) as cluster,
        pytest.raises(ClusterError, match=r"no worker for 0\.4 s"),
        computing_on(cluster.scheduler_address),
    ):
        da.ones(3).sum().compute()


@pytest.mark.slow
def test_a_worker_that_joins_late_without_the_disk_fails(address, tmp_path, monkeypatch):
    """A relative path stands for a disk that only the client has."""
    monkeypatch.chdir(tmp_path)
    work = Workspace("only-here", GRID, 80, tiles_of(regular_chunks(GRID.shape, 80)))
    with Client(address), pytest.raises(ClusterError, match="cannot see the local path only-here"):
        work.keep("ones", da.ones(GRID.shape))
    assert not (processes.ROOT / "only-here").exists()


@pytest.mark.slow
def test_the_sample_for_dask_ml_stays_on_the_workers(address, monkeypatch):
    planes = list(da.random.default_rng(0).random((2, 200, 200), chunks=100))
    gather, sizes = Client.gather, []

    def measured(*arguments, **options):
        results = gather(*arguments, **options)
        sizes.append(len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(Client, "gather", measured)
    with Client(address):
        centres = fit_clusters(planes, [1, 1], classes=4).centres
    assert sorted(np.round(4 * centres).tolist()) == [[1, 1], [1, 3], [3, 1], [3, 3]]
    assert 0 < max(sizes) < 10_000  # the sample has 640,000 bytes


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("sys.modules['cloudburn'] = None", "lacks cloudburn"),
        (
            "sys.modules['cloudburn'] = types.SimpleNamespace(__version__='0.0.1')",
            "has cloudburn 0.0.1",
        ),
        ("os.chdir('/')", "cannot see the local path"),
    ],
)
@pytest.mark.slow
def test_an_unfit_worker_is_named(address, sabotage, message):
    save = "import cloudburn, os, sys, types; sys.saved = cloudburn, os.getcwd(); "
    restore = "import os, sys; sys.modules['cloudburn'] = sys.saved[0]; os.chdir(sys.saved[1])"
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
        check_cluster(client, ["pyproject.toml"])
        client.run(exec, save + sabotage, {})
        try:
            with pytest.raises(ClusterError, match=f"The worker tcp.*{message}"):
                check_cluster(client, ["pyproject.toml"])
        finally:
            client.run(exec, restore, {})


def test_a_lease_on_s3_excludes_others_until_it_lapses(s3):
    url = f"{s3}/leased"
    with locks.exclusive(url) as check:
        with pytest.raises(BusyError), locks.exclusive(url):
            pass
        storage.write_json(f"{url}/.lock/1", {"machine": ["other"], "pid": 1, "expires": 0})
        with locks.exclusive(url), pytest.raises(BusyError):
            check()  # the first holder learns that it has lost the lease


def test_a_folder_can_be_locked_after_each_copy_between_disk_and_s3(s3, tmp_path):
    def hold(url):
        with locks.exclusive(url), pytest.raises(BusyError), locks.exclusive(url):
            pass

    files, folder = storage.filesystem(s3), str(tmp_path / "0")
    hold(folder)
    for trip in (1, 2):
        files.put(f"{folder}/", f"{s3}/copied-{trip}", recursive=True)
        assert files.find(f"{s3}/copied-{trip}")
        hold(f"{s3}/copied-{trip}")
        files.get(f"{s3}/copied-{trip}/", folder := str(tmp_path / str(trip)), recursive=True)
        assert (tmp_path / str(trip) / ".lock").is_dir()
        hold(folder)


@pytest.mark.slow
def test_a_watch_keeps_its_ledger_on_s3(fire, mapped, address, catalog, s3):
    job = cb.Job(catalog=catalog, since="2022-07-01", out=f"{s3}/watch", scheduler=address)
    assert [len(cb.watch_once(job).processed) for _ in range(2)] == [1, 0]
    assert cb.open_result(job.out).dataset.affected.equals(mapped.dataset.affected)
    assert cb.watch_once(job.replace(min_area_ha=500, overwrite=True)).affected_ha == 0


@pytest.mark.slow
def test_a_season_runs_on_a_cluster(fire, mapped, address, tmp_path):
    job = cb.Job(catalog=fire.catalog, during="2022-07-01", out=tmp_path, scheduler=address)
    assert cb.run(job).affected_ha == pytest.approx(mapped.affected_ha)


def test_a_missing_bucket_is_named(cli, fire, s3):
    status, _, error = cli("map", *fire.flags("s3://absent/out"))
    assert (status, "does not exist" in error) == (2, True)


def test_brackets_in_a_key_are_not_a_pattern(s3):
    for name in ("fire [2022]", "fire 2"):
        storage.write_bytes(f"{s3}/keys/{name}/a", b"")
    storage.copy(f"{s3}/keys/fire [2022]", f"{s3}/keys/copy [1]", last="a")
    storage.remove(f"{s3}/keys/fire [2022]")
    assert storage.names_in(f"{s3}/keys") == ["copy [1]", "fire 2"]
