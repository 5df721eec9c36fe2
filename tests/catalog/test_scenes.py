"""Which items are one scene, and when one has changed."""

import numpy as np
import pytest

import cloudburn as cb
from cloudburn.catalog.scenes import scene_of
from tests.support.items import item_of
from tests.support.products import SHAPES
from tests.support.scenes import GRID, POST, PRE

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def flat(value, grid=GRID):
    return np.full((*grid.shape, 6), value)


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_latest_processing_counts(archive, order):
    archive.add(PRE, name="LC08_L2SP_204031_20220620_20220625_02_T2", values=flat(0.1))
    archive.add(PRE, name="LC08_L2SP_204031_20220620_20230101_02_T1", values=flat(0.3))
    cube = cb.load(archive.save(archive.items[::order]), dates=PRE)
    assert cube.red.shape[0] == 1
    np.testing.assert_allclose(cube.red, 0.3, atol=1e-4)


def test_landsat_ids_are_deduplicated_in_any_collection(archive):
    for processed in ("20220625", "20230101"):
        archive.add(PRE, name=f"LC08_L2SP_204031_20220620_{processed}_02_T1")["collection"] = "mine"
    del archive.items[1]["collection"]
    assert cb.load(archive.save(), "mine", dates=PRE).id.values.tolist() == [archive.items[1]["id"]]


def test_a_revision_follows_corrections_and_not_tokens(tmp_path):
    item = item_of(tmp_path, SHAPES["pc-landsat"])

    def revision(href="https://a.invalid/nir.tif?sig=1", updated=None, **fields):
        assets = item["assets"] | {"nir08": {"href": href, **fields}}
        properties = item["properties"] | {"updated": updated}
        return scene_of(item | {"assets": assets, "properties": properties}).revision

    assert revision() == revision("https://a.invalid/nir.tif?sig=2")
    changed = revision("https://a.invalid/v2.tif"), revision(updated=POST), revision(offset=0)
    assert len({revision(), *changed}) == 4
