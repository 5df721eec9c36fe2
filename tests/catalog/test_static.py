"""Static catalogs, and files of items."""

import json

import geopandas as gpd
import pystac
import pytest
import shapely

import cloudburn as cb
from cloudburn.catalog import static
from cloudburn.grid import LONLAT
from tests.support.items import catalog, item_of, scenes
from tests.support.products import SHAPES
from tests.support.scenes import POST, PRE

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def test_a_nested_static_catalog_reads_like_an_item_collection(fire, tmp_path):
    catalog, child = pystac.Catalog("root", "Synthetic"), pystac.Catalog("child", "Synthetic")
    catalog.add_child(child)
    for item in fire.items:
        assets = {key: {"href": str(fire.file(item, key))} for key in item["assets"]}
        child.add_item(pystac.Item.from_dict(item | {"assets": assets}))  # renames proj:epsg
    catalog.normalize_and_save(str(tmp_path), pystac.CatalogType.SELF_CONTAINED)
    assert cb.load(tmp_path, dates=POST).equals(cb.load(fire.catalog, dates=POST))


def as_parquet(path, items):
    rows = [
        {k: item[k] for k in ("id", "collection", "assets")} | item["properties"] for item in items
    ]
    shapes = [shapely.geometry.shape(item["geometry"]) for item in items]
    frame = gpd.GeoDataFrame(rows, geometry=shapes, crs=LONLAT)
    frame.astype({"datetime": "datetime64[us, UTC]"}).to_parquet(path, write_covering_bbox=True)


def test_items_in_any_kind_of_file(tmp_path):
    items = [item_of(tmp_path, SHAPES[f"hls-{n}30"], d) for n, d in (("l", PRE), ("s", POST))]
    lines = [json.dumps(item) for item in items]
    as_parquet(tmp_path / "items.parquet", items)
    texts = {
        "a.ndjson": "\n".join(lines),
        "b.jsonl": "\ufeff" + "\r\n\r\n".join(lines) + "\r\n",
        "c.geojsons": "".join(f"\x1e{line}\n" for line in lines),
        "d.json": json.dumps(items),
    }
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text.encode())
    expected = [
        (scene.id, scene.revision, scene.time) for scene in scenes(catalog(tmp_path, *items))
    ]
    for name in ("items.parquet", *texts):
        assert [(s.id, s.revision, s.time) for s in scenes(tmp_path / name)] == expected
    (tmp_path / "loose").mkdir()
    for number, line in enumerate(lines):
        (tmp_path / f"loose/{number}.json").write_text(line.replace('"./', '"../'))
    assert [(s.id, s.revision, s.time) for s in scenes(tmp_path / "loose")] == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{"type": "Feature"}\n{"type": "Feat', "line 2"),
        (b'{"type": "Feature"}\n7', "Entry 2"),
        (b'{"type": "FeatureCollection", "features": [7]}', "not a STAC"),
        (b'{"links": [{"rel": "child"}]}', "no href"),
        (b"", "is empty"),
        (b"PAR1 and no more", "not stac-geoparquet"),
        (b"[" * 100_000, "nested more than"),
        (b'{"type": "Feature", "a": ' + b"[" * 900 + b"]" * 900 + b"}", "nested more than"),
    ],
    ids=lambda value: str(value[:16]),
)
def test_a_bad_file_of_items_names_the_cause(tmp_path, content, cause):
    (tmp_path / "items.json").write_bytes(content)
    with pytest.raises(cb.InputError, match=cause):
        scenes(tmp_path / "items.json")


def test_a_long_catalog_is_read_up_to_a_stated_limit(tmp_path, monkeypatch):
    last = [item_of(tmp_path, SHAPES["pc-landsat"])]
    for number in range(1201):
        links = [{"rel": ("next", "child")[number % 2], "href": f"{(number + 1) % 1201}.json"}]
        page = {"links": links, "features": last if number == 1200 else []}
        (tmp_path / f"{number}.json").write_text(json.dumps(page))
    assert len(scenes(tmp_path / "0.json")) == 1
    monkeypatch.setattr(static, "_MOST_LINKS_IN_A_ROW", 100)
    with pytest.raises(cb.InputError, match="more than 100 pages"):
        scenes(tmp_path / "0.json")
