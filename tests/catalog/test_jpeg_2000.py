"""JPEG 2000 in tiles, as ESA writes it and Copernicus Data Space serves it."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio.shutil

from cloudburn.catalog import assets
from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.scenes import Asset
from cloudburn.errors import ReadError
from tests.support.provider import Provider
from tests.support.scenes import utm_grid, write_raster

PIXELS = np.random.default_rng(0).integers(1, 3000, (768, 768), "u2")


@pytest.fixture
def tiled(tmp_path, monkeypatch):
    monkeypatch.setenv("GDAL_NUM_THREADS", "4")  # as on a machine with several cores
    plain = write_raster(tmp_path / "B12.tif", PIXELS, utm_grid(*PIXELS.shape))
    form = {"reversible": "YES", "quality": 100, "blockxsize": 256, "blockysize": 256}
    rasterio.shutil.copy(plain, tmp_path / "B12.jp2", driver="JP2OpenJPEG", **form)
    return tmp_path / "B12.jp2"


@pytest.fixture
def servers(tiled, monkeypatch):
    """The bucket's own server, and one that stands in for GDAL's default."""
    with Provider(tiled.parent) as own, Provider(tiled.parent) as default:
        monkeypatch.setenv("AWS_S3_ENDPOINT", default.url.removeprefix("http://"))
        monkeypatch.setenv("AWS_HTTPS", "NO")
        monkeypatch.setenv("AWS_VIRTUAL_HOSTING", "FALSE")
        yield own, default


def read(href, **access):
    """As a task does. Only off the main thread are rasterio's settings the thread's own."""
    with ThreadPoolExecutor(1) as pool:
        asset = Asset(str(href), search=str(access), **access)
        return pool.submit(with_dataset, asset, lambda file: file.read(1), "a scene").result()


def test_every_tile_comes_from_the_buckets_own_endpoint(servers):
    own, default = servers
    np.testing.assert_array_equal(read("s3://account/container/B12.jp2", endpoint=own.url), PIXELS)
    assert not default.requests


@pytest.fixture(params=[logging.WARNING, logging.ERROR])
def rasterio_level(request, monkeypatch):
    monkeypatch.setattr(assets, "_quietened", {})
    logging.getLogger("rasterio").setLevel(request.param)
    yield request.param
    for name in ("rasterio", "rasterio._env", "rasterio._err"):
        logging.getLogger(name).setLevel(logging.NOTSET)


def test_throttling_in_the_middle_of_a_read_is_waited_out(
    servers, monkeypatch, rasterio_level, caplog
):
    monkeypatch.setenv("CLOUDBURN_HTTP_BACKOFF", "0.001")
    monkeypatch.setenv("CLOUDBURN_HTTP_PATIENCE", "60")
    own, refusals = servers[0], [429] * 40  # more than the tries that a damaged file gets
    own.refuse = lambda first_byte: 100_000 < first_byte < 700_000 and refusals and refusals.pop()
    np.testing.assert_array_equal(read("s3://account/container/B12.jp2", endpoint=own.url), PIXELS)
    assert not refusals
    assert all(r.levelno >= rasterio_level for r in caplog.records if "rasterio" in r.name)


@pytest.mark.parametrize("kept", [0.3, 0.8, 0.99])
def test_a_cut_file_is_an_error_and_never_a_gap(tiled, kept):
    content = tiled.read_bytes()
    tiled.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(ReadError, match=r"B12\.jp2"):
        read(tiled)
