"""Where a scene really lies."""

import pytest

from cloudburn.grid import LONLAT
from cloudburn.inputs.area import area_of
from tests.support.items import GRID, catalog, item_of, scenes
from tests.support.products import SHAPES
from tests.support.provider import Provider

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize(
    "wrong",
    [
        {"proj:epsg": 32729},
        {"proj:epsg": 32630},
        {"proj:shape": [30, 20]},
        {"proj:bbox": [0, 0, 1, 1]},
    ],
    ids=str,
)
def test_a_wrong_stated_grid_gives_way_to_the_files(tmp_path, wrong, remote):
    item = item_of(tmp_path, SHAPES["hls-l30"])
    item["properties"] |= wrong
    with Provider(tmp_path, [item]) as server:
        source = server.url if remote else catalog(tmp_path, item)
        (scene,) = scenes(source, area_of(GRID.outline(LONLAT)), collection="hls2-l30")
    assert scene.grid.matches(GRID)
    assert bool(server.requests["account"]) == remote
