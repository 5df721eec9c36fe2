import gc
import os
from typing import NamedTuple

import pytest
from hypothesis import settings

import cloudburn as cb
from cloudburn.cli import main
from cloudburn.commands.demo.command import run_demo
from tests.support import processes, scenes
from tests.support.cases import SHARED

os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="test",
    AWS_SECRET_ACCESS_KEY="test",
    AWS_DEFAULT_REGION="us-east-1",
    CLOUDBURN_HTTP_BACKOFF="0.01",
    MPLBACKEND="agg",
    OPENBLAS_NUM_THREADS="1",
)
gc.set_threshold(200_000)  # as the command line does: searching the libraries' objects is slow
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "slow: takes about 2 s or more over all its cases, and is left to CI"
    )


def pytest_collection_modifyitems(config, items):
    """Only `-m live` reaches a real provider. Any other `-m` would replace the default's guard."""
    if config.option.markexpr != "live":
        live = [item for item in items if item.get_closest_marker("live")]
        config.hook.pytest_deselected(items=live)
        items[:] = [item for item in items if item not in live]


def skip_or_fail(reason):
    """Skip a test that lacks something optional; CI provides everything, so there it fails."""
    if os.environ.get("CLOUDBURN_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        skip_or_fail("needs the real imagery: set CLOUDBURN_SHARED to the folder that holds data/")
    return SHARED


@pytest.fixture(scope="session")
def cases(shared):
    return shared / "data"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def archive(tmp_path):
    """An archive with no scenes yet."""
    return scenes.Archive(tmp_path / "scenes")


@pytest.fixture(scope="session")
def fire(tmp_path_factory):
    """Two dates with one round scar, a lake and a cloud. Tests must not change it."""
    covers = {"lake": scenes.disc(100, 20, 10), "cloud": scenes.disc(15, 130, 10)}
    return scenes.fire_archive(tmp_path_factory.mktemp("fire"), **covers)


@pytest.fixture(scope="session")
def mapped(fire, tmp_path_factory):
    """The default map of `fire`."""
    return cb.run(fire.job(tmp_path_factory.mktemp("mapped")))


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's result, beside its scenes. Tests must not change it."""
    return run_demo(str(tmp_path_factory.mktemp("demo")))


@pytest.fixture(scope="module")
def s3():
    """The URL of an empty bucket on a loopback moto server."""
    import s3fs

    port = processes.free_port()
    with (
        pytest.MonkeyPatch.context() as patch,
        processes.running(processes.program("moto_server"), "-H", "127.0.0.1", "-p", port),
    ):
        processes.wait_for_port(port)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        s3fs.S3FileSystem.clear_instance_cache()
        s3fs.S3FileSystem().mkdir(f"bucket-{port}")
        yield f"s3://bucket-{port}"
