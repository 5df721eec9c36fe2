"""What a watch publishes beside map.zarr: a STAC catalog of new burns, and the totals."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import geopandas as gpd
import numpy as np
from dask.delayed import delayed
from scipy import ndimage

from cloudburn import storage
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile
from cloudburn.classify.flags import INSIDE
from cloudburn.commands.watch.accumulate import accumulated_layers
from cloudburn.commands.watch.ledger import Entry, Ledger
from cloudburn.grid import LONLAT, Grid, reproject
from cloudburn.inputs.dates import Dates
from cloudburn.outputs.data.cog import write_cog
from cloudburn.outputs.data.hectares import area_figures, note_limits
from cloudburn.outputs.data.scars import find_scars, summarise, write_vectors
from cloudburn.outputs.data.stac import stac_item
from cloudburn.outputs.data.store import FORMAT_VERSION
from cloudburn.outputs.report.figures import AFFECTED_COLOURS
from cloudburn.runtime.destination import REPORT
from cloudburn.version import __version__

CATALOG = "catalog"
_BURNS = "burns.geojson"


def _item_name(key: str) -> str:
    return "burns-" + re.sub(r"[^\w.-]", "_", key)


def _write_item(frame: gpd.GeoDataFrame, entry: Entry, grid: Grid, folder: str) -> float:
    if frame.empty:
        return 0.0
    hectares = round(float(frame["area_ha"].sum()), 4)
    dated = frame.assign(scene=entry.scene["id"], date=str(entry.day))
    write_vectors(dated, storage.join(folder, _BURNS), "burns")
    hull = reproject(frame.convex_hull.union_all().convex_hull, grid.crs, LONLAT).convex_hull
    figures = {"affected_ha": hectares, "scars": len(frame), "scene": entry.scene["id"]}
    name, day = folder.rsplit("/", 1)[-1], Dates(entry.day, entry.day)
    item = stac_item(name, grid, day, [_BURNS], [entry.scene], figures, hull)
    item["links"] += [_link(relation, "../catalog.json") for relation in ("root", "parent")]
    storage.write_json(storage.join(folder, "item.json"), item)
    return hectares


def _link(relation: str, href: str) -> dict[str, str]:
    media = "application/geo+json" if relation == "item" else "application/json"
    return {"rel": relation, "href": href, "type": media}


def _update_catalog(
    ledger: Ledger, out: str, tiles: Sequence[Tile], layers: dict[str, da.Array], inside: da.Array
) -> None:
    """A late scene takes burns from later ones, so their items are made again too."""
    root, pending = storage.join(out, CATALOG), ledger.pending
    hidden = da.where(layers["veiled"] == NOT_OBSERVED, np.uint8(NOT_OBSERVED), np.uint8(0))
    for key, entry in ledger.scenes.items():
        places = set(entry.places)
        if entry.day >= pending.since and places & pending.places:
            own = da.where(layers["first_scene"] == entry.number, np.uint8(1), hidden)
            frame = find_scars(own, inside, ledger.grid, [t for t in tiles if t.place in places])
            folder = storage.join(root, _item_name(key))
            write = partial(_write_item, entry=entry, grid=ledger.grid, folder=folder)
            entry.new_ha = delayed(write)(frame).compute()
    names = sorted(_item_name(key) for key, entry in ledger.scenes.items() if entry.new_ha)
    catalog = {
        "type": "Catalog",
        "stac_version": "1.1.0",
        "id": "cloudburn-watch",
        "description": "Newly affected ground, with an item for each scene that first showed some.",
        "links": [
            _link("root", "./catalog.json"),
            *(_link("item", f"./{n}/item.json") for n in names),
        ],
    }
    storage.write_json(storage.join(root, "catalog.json"), catalog)
    for name in set(storage.names_in(root)) - {*names, "catalog.json"}:
        if name.startswith("burns-"):
            storage.remove(storage.join(root, name))


def _veil(affected: np.ndarray, burn_date: np.ndarray, last_clear: np.ndarray) -> np.ndarray:
    """The map, with 255 also where nothing was seen since the ground beside it burned."""
    unseen = (affected == 0) & (last_clear < ndimage.maximum_filter(burn_date, 3))
    return np.where(unseen, np.uint8(NOT_OBSERVED), affected)


def _write_perimeters(frame: gpd.GeoDataFrame, url: str) -> dict[str, Any]:
    write_vectors(frame, url, "perimeters")
    return summarise(frame)


def publish(ledger: Ledger, out: str, tiles: Sequence[Tile], warnings: list[str]) -> None:
    stored, grid = accumulated_layers(ledger, out), ledger.grid
    layers = {name: layer.lazy(tiles) for name, layer in stored.items()}
    dated = (layers[name] for name in ("affected", "burn_date", "last_clear_date"))
    layers["veiled"] = da.map_overlap(_veil, *dated, depth=1, boundary="none", dtype=np.uint8)
    inside = rasterise([ledger.region], [INSIDE], grid, layers["affected"].chunks)
    _update_catalog(ledger, out, tiles, layers, inside > 0)
    perimeters = storage.join(out, f"perimeters.{ledger.job.get('perimeters', 'gpkg')}")
    picture = stored["affected"], tiles, grid, AFFECTED_COLOURS, storage.join(out, "affected.tif")
    frame = find_scars(layers["veiled"], inside > 0, grid, tiles)
    areas, scars, _ = dask.compute(
        area_figures(grid, tiles, layers["affected"], inside),
        delayed(_write_perimeters)(frame, perimeters),
        delayed(partial(write_cog, *picture))(),
    )
    del areas["excluded_ha"]
    report: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "cloudburn_version": __version__,
        "target": ledger.job.get("target", "burn"),
        **areas,
        "warnings": warnings,
        "scars": scars,
        "scenes": [entry.scene | {"new_ha": entry.new_ha} for entry in ledger.in_order()],
        "grid": ledger.layout,
        "job": ledger.job,
    }
    note_limits(report)
    storage.write_json(storage.join(out, REPORT), report)
