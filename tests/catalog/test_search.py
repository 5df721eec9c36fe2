"""A search's collections, filters and unreadable items."""

from dataclasses import replace

import pytest

import cloudburn as cb
from cloudburn.errors import ReadError
from tests.support.items import catalog, item_of, scenes
from tests.support.products import SHAPES
from tests.support.scenes import POST, PRE

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def test_the_halves_of_hls_are_read_together_and_other_products_only_if_asked(tmp_path):
    landsat, sentinel = (
        item_of(tmp_path, SHAPES[f"hls-{n}30"], d) for n, d in (("l", PRE), ("s", POST))
    )
    assert len(scenes(catalog(tmp_path, landsat, sentinel))) == 2
    mixed = catalog(tmp_path, landsat, sentinel, item_of(tmp_path, SHAPES["pc-landsat"]))
    with pytest.raises(cb.InputError, match="Choose a --collection"):
        scenes(mixed)
    assert [len(scenes(mixed, collection=name)) for name in ("hls", "hls2-s30")] == [2, 1]
    with pytest.warns(cb.CloudburnWarning, match="not adjusted to each other"):
        assert len(scenes(mixed, collection="hls2-l30, landsat-c2-l2")) == 2


@pytest.mark.parametrize("cover", [float("nan"), -1, None])
def test_an_unknown_cloud_cover_drops_no_scene(tmp_path, cover):
    item = item_of(tmp_path, replace(SHAPES["pc-landsat"], properties={"eo:cloud_cover": cover}))
    assert [scene.cloud_cover for scene in scenes(catalog(tmp_path, item), max_cloud=5)] == [None]


def test_an_item_whose_header_cannot_be_read_is_an_error_or_is_skipped(tmp_path):
    good, dead = (item_of(tmp_path, SHAPES["pc-landsat"], day) for day in (PRE, POST))
    del dead["properties"]["proj:shape"]
    (tmp_path / dead["assets"]["swir22"]["href"]).unlink()
    with pytest.raises(ReadError, match="--skip-unreadable"):
        scenes(catalog(tmp_path, good, dead))
    with pytest.warns(cb.CloudburnWarning, match=f"{dead['id']} was left out"):
        assert [s.id for s in scenes(tmp_path, skip_unreadable=True)] == [good["id"]]
