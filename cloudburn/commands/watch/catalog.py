"""A watch's STAC catalog: an item for each scene that first showed some burns."""

import re
from collections.abc import Sequence

import geopandas as gpd
import shapely

from cloudburn import storage
from cloudburn.grid import LONLAT, Grid, reproject
from cloudburn.inputs.dates import Dates
from cloudburn.outputs.data.stac import stac_item
from cloudburn.outputs.data.vectors import write_vectors
from cloudburn.pipeline.plan import digest
from cloudburn.runtime.written_files import WrittenFiles
from cloudburn.season.fires import perimeters, status_of
from cloudburn.season.ledger import Look
from cloudburn.season.publish import Published
from cloudburn.season.season import Season

CATALOG = "catalog"
ROOT = f"{CATALOG}/catalog.json"
_BURNS = "burns.geojson"


def _item_name(key: str) -> str:
    return "burns-" + re.sub(r"[^\w.-]", "_", key)


def _link(relation: str, href: str) -> dict[str, str]:
    media = "application/geo+json" if relation == "item" else "application/json"
    return {"rel": relation, "href": href, "type": media}


def _write_item(
    pieces: gpd.GeoDataFrame, withdrawn: float, look: Look, grid: Grid, folder: str
) -> None:
    frame = perimeters(pieces.assign(piece=range(len(pieces))), "piece", ())
    write_vectors(
        frame.assign(scene=look.id, date=str(look.day)), storage.join(folder, _BURNS), "burns"
    )
    hectares, provisional = (float(frame[name].sum()) for name in ("area_ha", "provisional_ha"))
    figures = {
        "affected_ha": round(hectares, 4),
        "provisional_ha": round(provisional, 4),
        "withdrawn_ha": round(withdrawn, 4),
        "status": "withdrawn" if withdrawn > hectares else status_of(hectares, provisional),
        "scars": len(frame),
        "scene": look.id,
    }
    hull = (
        shapely.convex_hull(shapely.geometrycollections(frame.convex_hull.to_numpy()))
        if len(frame)
        else None
    )
    outline = hull and reproject(hull, grid.crs, LONLAT).simplify(1e-6)
    name, day = folder.rsplit("/", 1)[-1], Dates(look.day, look.day)
    item = stac_item(name, grid, day, [_BURNS], [look.record], figures, outline)
    item["links"] += [_link(relation, "../catalog.json") for relation in ("root", "parent")]
    storage.write_json(storage.join(folder, "item.json"), item)


def _write_root(out: str, names: Sequence[str]) -> None:
    items = (_link("item", f"./{name}/item.json") for name in names)
    catalog = {
        "type": "Catalog",
        "stac_version": "1.1.0",
        "id": "cloudburn-watch",
        "description": "Newly affected ground, with an item for each scene that first showed some.",
        "links": [_link("root", "./catalog.json"), *items],
    }
    storage.write_json(storage.join(out, ROOT), catalog)


def update_catalog(season: Season, published: Published, written: WrittenFiles) -> None:
    """Write the items that have changed. That of a withdrawn burn stays, and says so."""
    ledger, out, pieces, items = season.ledger, written.url, published.pieces, {}
    for key in sorted({*pieces["scene"], *published.withdrawn_ha}):
        own, withdrawn = pieces[pieces["scene"] == key], published.withdrawn_ha.get(key, 0.0)
        name, look = _item_name(key), ledger.looks[key]
        items[name] = digest(
            own.drop(columns=["geometry", "look", "fire"]).to_csv(index=False), withdrawn, look.id
        )
        files = [f"{CATALOG}/{name}/{file}" for file in (_BURNS, "item.json")]
        if ledger.items.get(name) != items[name] or not storage.exists(storage.join(out, files[1])):
            written.set_edited_aside(files)
            with written.rewriting(files):
                _write_item(
                    own, withdrawn, look, season.area.grid, storage.join(out, CATALOG, name)
                )
    written.set_edited_aside([ROOT])
    with written.rewriting([ROOT]):
        _write_root(out, list(items))
    gone = set(storage.names_in(storage.join(out, CATALOG))) - set(items)
    written.remove([f"{CATALOG}/{name}" for name in gone if name.startswith("burns-")])
    ledger.items = items
