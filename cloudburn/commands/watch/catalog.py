"""A watch's STAC catalog: an item for each scene that first showed some burns."""

import re
from collections.abc import Sequence

import geopandas as gpd
import shapely

from cloudburn import storage
from cloudburn.change.fires import perimeters, status_of
from cloudburn.commands.watch.ledger import Ledger
from cloudburn.grid import LONLAT, Grid, reproject
from cloudburn.inputs.dates import Dates
from cloudburn.outputs.data.scars import with_contacts
from cloudburn.outputs.data.stac import stac_item
from cloudburn.outputs.data.vectors import write_vectors
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.season.draft import SeasonDraft
from cloudburn.pipeline.season.periods import Look
from cloudburn.runtime.destination import CATALOG, Destination

ROOT = f"{CATALOG}/catalog.json"
_BURNS = "burns.geojson"


def _item_name(key: str) -> str:
    return "burns-" + re.sub(r"[^\w.-]", "_", key)


def _link(relation: str, href: str) -> dict[str, str]:
    media = "application/geo+json" if relation == "item" else "application/json"
    return {"rel": relation, "href": href, "type": media}


def _write_item(
    frame: gpd.GeoDataFrame, withdrawn: float, look: Look, grid: Grid, folder: str
) -> None:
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


def stage_catalog(
    ledger: Ledger, draft: SeasonDraft, scars: gpd.GeoDataFrame, to: Destination
) -> tuple[dict[str, str], list[str]]:
    """Write the items that have changed beside the new result. A withdrawn burn's stays.

    Returns a digest of each item by its name, and the folders of the items that have gone.
    """
    plan, pieces, items = draft.plan, draft.pieces, {}
    keys = {look.name: key for key, look in ledger.looks.items()}
    for key in sorted(keys[name] for name in {*pieces["scene"], *draft.withdrawn_ha}):
        name, look = _item_name(key), ledger.looks[key]
        own = pieces[pieces["scene"] == look.name]
        withdrawn = draft.withdrawn_ha.get(look.name, 0.0)
        figures = own.drop(columns=["outline", "fire", "period"]).to_csv(index=False)
        items[name] = digest(figures, withdrawn, look.id)
        present = storage.exists(storage.join(to.url, CATALOG, name, "item.json"))
        if ledger.items.get(name) != items[name] or not present:
            frame = with_contacts(perimeters(own, plan.read.grid), scars)
            _write_item(
                frame, withdrawn, look, plan.area.grid, storage.join(to.result, CATALOG, name)
            )
    _write_root(to.result, list(items))
    gone = set(storage.names_in(storage.join(to.url, CATALOG))) - set(items)
    return items, [f"{CATALOG}/{name}" for name in sorted(gone) if name.startswith("burns-")]
