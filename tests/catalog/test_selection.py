"""Which scenes of a search are read, and what is said when there are none."""

import pytest

import cloudburn as cb
from cloudburn.catalog.search import Source
from cloudburn.errors import ReadError, collecting_warnings, noted
from cloudburn.inputs.dates import parse_dates
from cloudburn.inputs.record import LeftOut
from tests.support.products import SHAPES
from tests.support.provider import Provider
from tests.support.scenes import GRID, POST, ground, pixel_box, utm_grid

TIER_1, TIER_2 = "LC08_L2SP_204031_{0}_{0}_02_T1", "LC08_L2SP_204031_{0}_{0}_02_T2"
LANDSAT_7 = "LE07_L2SP_204031_{0}_{0}_02_T1"


def add(archive, form, day, cloud=0, **more):
    item = archive.add(day, name=form.format(day.replace("-", "")), **more)
    item["properties"]["eo:cloud_cover"] = cloud
    archive.save()
    return item


def chosen(catalog, dates, series=False, **settings):
    """The days of the scenes, the warnings as one text, and the names of what was left out."""
    source, dates = Source(cb.Job(catalog=catalog, **settings), None), parse_dates(dates)
    with collecting_warnings() as warnings:
        scenes = source.search(dates)[0] if series else source.find(dates, "the dates")
        left_out = [each.name for each in noted(LeftOut)]
    return [scene.day.day for scene in scenes], " ".join(warnings), left_out


@pytest.mark.parametrize(("form", "reason"), [(TIER_2, "Tier 2"), (LANDSAT_7, "Landsat 7")])
def test_a_poor_scene_is_used_only_for_want_of_a_better(archive, form, reason):
    add(archive, TIER_1, "2022-07-06")
    poor = add(archive, form, "2022-07-14")
    assert chosen(archive.catalog, "2022-07") == ([6], "", [poor["id"]])
    for dates, settings in (("2022-07-14", {}), ("2022-07", {"all_scenes": True})):
        days, warned, left_out = chosen(archive.catalog, dates, **settings)
        assert (days[-1], left_out) == (14, [])
        assert reason in warned
        assert poor["id"] in warned


@pytest.mark.parametrize("better", [{"cloud": 80}, {"grid": utm_grid(right=100)}])
def test_a_cloudy_scene_or_one_of_other_ground_is_not_better(archive, better):
    add(archive, TIER_1, "2022-07-06", **better)
    add(archive, TIER_2, "2022-07-14")
    assert chosen(archive.catalog, "2022-07")[0] == [6, 14]


def test_landsat_7_is_sound_until_it_left_its_orbit(archive):
    add(archive, TIER_1, "2022-03-06")
    add(archive, LANDSAT_7, "2022-03-14")
    assert chosen(archive.catalog, "2022-03") == ([6, 14], "", [])


def test_a_series_keeps_a_poor_look_that_no_better_one_follows(archive):
    for form, day in ((TIER_1, 6), (LANDSAT_7, 14), (TIER_1, 22), (LANDSAT_7, 30)):
        add(archive, form, f"2022-07-{day:02}")
    assert chosen(archive.catalog, "2022-07", series=True)[0] == [6, 22, 30]


@pytest.mark.parametrize(
    "lost", [("nir08",), ("blue", "green", "red", "nir08", "swir16", "swir22")]
)
def test_an_item_that_lacks_its_bands_is_named_or_skipped(archive, lost):
    broken = [add(archive, TIER_1, f"2022-07-{day}") for day in (10, 11, 12)][1]
    broken["assets"] = {key: asset for key, asset in broken["assets"].items() if key not in lost}
    archive.save()
    with pytest.raises(ReadError, match=f"{broken['id']} lacks its .*nir.*--skip-unreadable"):
        chosen(archive.catalog, "2022-07")
    days, _, left_out = chosen(archive.catalog, "2022-07", skip_unreadable=True)
    assert (days, left_out) == ([10, 12], [broken["id"]])


@pytest.fixture
def earth_search(tmp_path, monkeypatch):
    shape = SHAPES["earth-search-sentinel-2"]
    item = shape.item(POST, GRID, shape.write(tmp_path, "cogs", GRID, ground()))
    with Provider(tmp_path, [item]) as server:
        monkeypatch.setenv("CLOUDBURN_EARTH_SEARCH_URL", server.url)
        yield server


def search(dates=POST, collection="sentinel-2-l2a", **settings):
    box = pixel_box(0, 50, 0, 50).bounds
    job = cb.Job(catalog="earth-search", collection=collection, bbox=box, post=dates, **settings)
    return cb.dry_run(job)


def test_earth_searchs_items_in_the_jpeg_2000_bucket_give_way(earth_search):
    (cogs,) = earth_search.items
    assets = {key: {"href": f"s3://sentinel-s2-l2a/tiles/{key}.jp2"} for key in cogs["assets"]}
    earth_search.items.append(cogs | {"id": cogs["id"].replace("_0_", "_1_"), "assets": assets})
    found = search()
    assert [scene["id"] for scene in found["scenes"]] == [cogs["id"]]
    assert "JPEG 2000" in found["inputs"]["left_out"][0]["reason"]
    del earth_search.items[0]
    with pytest.raises(cb.InputError, match="JPEG 2000 in another bucket"):
        search()


def test_an_empty_reply_names_a_mistyped_collection_or_the_cloud_limit(earth_search):
    earth_search.items, earth_search.collections = [], ["sentinel-2-l2a", "landsat-c2-l2"]
    with pytest.raises(cb.InputError, match="Did you mean 'sentinel-2-l2a'"):
        search(collection="sentinel2-l2a")
    with pytest.raises(cb.InputError, match="at most 5% cloud"):
        search(max_cloud=5)
