"""A real `dask scheduler` and two `dask worker`s, with imagery and results on moto's S3."""

import os
import signal

import numpy as np
import pytest
from distributed import Client

import cloudburn as cb
from cloudburn import storage
from cloudburn.errors import BusyError, ClusterError
from cloudburn.runtime import locks
from cloudburn.runtime.cluster import check_cluster
from tests.support import processes
from tests.support.scenes import PRE, layer

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def address(s3):
    with processes.dask_cluster() as address:
        yield address


@pytest.fixture(scope="module")
def catalog(fire, s3):
    storage.filesystem(s3).put(str(fire.folder), f"{s3}/scenes", recursive=True)
    return f"{s3}/scenes/items.json"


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


def test_a_worker_killed_mid_run_changes_nothing(fire, mapped, address, tmp_path, monkeypatch):
    with Client(address, set_as_default=False) as client:
        victim, _ = client.run(os.getpid).values()
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", address)
    with processes.running(
        processes.program("cloudburn"), "map", *fire.flags(tmp_path), "--chunks", 40
    ) as run:
        processes.wait_until(lambda: any(tmp_path.glob(".unfinished/work/done/imagery/[0-9]*")))
        os.kill(victim, signal.SIGKILL)
        assert run.wait(120) == 0
    np.testing.assert_array_equal(layer(tmp_path), layer(mapped.out))


def test_local_processes(fire, mapped, tmp_path):
    flags = "map", *fire.flags(tmp_path), "--scheduler", "local", "--workers", 2, "--chunks", 80
    done = processes.finished(processes.program("cloudburn"), *flags)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    np.testing.assert_array_equal(layer(tmp_path), layer(mapped.out))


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


def test_a_watch_keeps_its_ledger_on_s3(fire, mapped, address, catalog, s3):
    job = cb.Job(catalog=catalog, since="2022-07-01", out=f"{s3}/watch", scheduler=address)
    assert [len(cb.watch_once(job).processed) for _ in range(2)] == [1, 0]
    assert cb.open_result(job.out).dataset.affected.equals(mapped.dataset.affected)


def test_a_missing_bucket_is_named(cli, fire, s3):
    status, _, error = cli("map", *fire.flags("s3://absent/out"))
    assert (status, "does not exist" in error) == (2, True)


def test_brackets_in_a_key_are_not_a_pattern(s3):
    for name in ("fire [2022]", "fire 2"):
        storage.write_bytes(f"{s3}/keys/{name}/a", b"")
    storage.copy(f"{s3}/keys/fire [2022]", f"{s3}/keys/copy [1]", last="a")
    storage.remove(f"{s3}/keys/fire [2022]")
    assert storage.names_in(f"{s3}/keys") == ["copy [1]", "fire 2"]
