"""The burns of one day, as they are kept: layers on the burned pixels, and a table of pieces.

A piece is an 8-connected burn of one day, cut at the area's edge. Its `parts` are its components
in each chunk, by the numbers that they have in that chunk's `part` layer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import dask
import dask.array as da
import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from cloudburn import storage
from cloudburn.chunked.components import Runs
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import LostChunkError
from cloudburn.grid import Grid
from cloudburn.outputs.data.scars import find_scars
from cloudburn.season.ledger import Change, Place
from cloudburn.season.shelf import Shelf, day_of, fill_of

REBURN_DAYS = 120
"""Ground needs at least a growing season's fuel to burn again."""
_TALLIED = {
    "part": "int32",
    "burn_date": "int32",
    "last_clear_date": "int32",
    "provisional": "uint8",
}
DATED_LAYERS = _TALLIED | {"side": "uint8"}
_MARGIN, _AREA = 1, 2
_PIECES = "pieces.json"


class Burns(NamedTuple):
    """What a worker needs to read a day's burns in one chunk."""

    folder: str
    layers: Mapping[str, str]

    @classmethod
    def of(cls, change: Change) -> "Burns":
        return cls(change.folder, change.layers)

    def layer(self, shelf: Shelf, name: str) -> Layer:
        return shelf.layer(self.folder, name, self.layers[name])

    def create(self, shelf: Shelf) -> "Burns":
        for name in self.layers:
            self.layer(shelf, name).create()
        return self

    def read(self, shelf: Shelf, name: str, tile: Tile) -> np.ndarray:
        return self.layer(shelf, name).read_tile(tile)


@dataclass(frozen=True)
class Kept:
    """One chunk of a day. Each row of `tally` is a part, its dates, `provisional`, and its pixels.

    `anchors` holds a pixel of each part, as its centre's column and row in the grid.
    """

    place: Place
    tally: np.ndarray
    anchors: np.ndarray
    sides: list[int]


def keep_chunk(
    shelf: Shelf,
    burns: Burns,
    tile: Tile,
    burned: np.ndarray,
    in_area: np.ndarray,
    on_burns: Mapping[str, np.ndarray],
    others: Mapping[str, np.ndarray],
) -> Kept:
    """Store the layers `on_burns`, such as the dates, on the burns alone, and `others` whole."""
    side = burned * np.where(in_area, np.uint8(_AREA), np.uint8(_MARGIN))
    part, anchors, sides = np.zeros(tile.shape, np.int32), np.zeros((0, 2)), []
    for code in (_MARGIN, _AREA):
        if (runs := Runs(side == code)).count:
            part += runs.paint(np.arange(1, runs.count + 1, dtype=np.int32) + len(anchors))
            _, first_runs = np.unique(runs.component, return_index=True)
            corners = np.column_stack([runs.start + tile.left, runs.row + tile.top])[first_runs]
            anchors = np.vstack([anchors, corners + 0.5])
            sides.append(code)
    layers = {"part": part, "side": side, **others}
    for name, values in on_burns.items():
        layers[name] = np.where(burned, values, values.dtype.type(fill_of(name, values.dtype.name)))
    for name, values in layers.items():
        burns.layer(shelf, name).write_tile(tile, values)
    pixels = pd.DataFrame({name: layers[name][burned] for name in _TALLIED})
    tally = pixels.value_counts(sort=False).reset_index().to_numpy(np.int64)
    return Kept(tile.place, tally, anchors, sides)


def _median_days(rows: pd.DataFrame, column: str) -> pd.Series:
    """For each piece, the date of its middle pixel."""
    ordered = rows.sort_values(["piece", column])
    by_piece = ordered.groupby("piece")["pixels"]
    upper = ordered[by_piece.cumsum() * 2 >= by_piece.transform("sum")]
    return upper.groupby("piece")[column].first()


def _tally_by_piece(pieces: gpd.GeoDataFrame, grid: Grid, kept: Sequence[Kept]) -> pd.DataFrame:
    points = shapely.points(*(grid.transform @ np.vstack([k.anchors for k in kept]).T))
    piece, point = shapely.STRtree(points).query(pieces.geometry.values, predicate="contains")
    piece_of = piece[np.argsort(point)]
    firsts = np.cumsum([0, *(len(chunk.anchors) for chunk in kept)])
    columns = ["part", "burn", "clear", "provisional", "pixels"]
    return pd.concat(
        pd.DataFrame(chunk.tally, columns=columns).assign(
            row=chunk.place[0], column=chunk.place[1], piece=piece_of[first + chunk.tally[:, 0] - 1]
        )
        for chunk, first in zip(kept, firsts, strict=False)
    ).reset_index(drop=True)


def _dated(pieces: gpd.GeoDataFrame, rows: pd.DataFrame) -> gpd.GeoDataFrame:
    share = rows["pixels"] / rows.groupby("piece")["pixels"].transform("sum")
    rows = rows.assign(hectares=share * pieces["area_ha"].to_numpy()[rows["piece"]])
    months: list[dict[str, float]] = [{} for _ in range(len(pieces))]
    for (piece, day), hectares in rows.groupby(["piece", "burn"])["hectares"].sum().items():
        month = f"{day_of(day):%Y-%m}"
        months[piece][month] = months[piece].get(month, 0.0) + float(hectares)
    parts: list[list[list[int]]] = [[] for _ in range(len(pieces))]
    for piece, *part in (
        rows[["piece", "row", "column", "part"]].drop_duplicates().to_numpy().tolist()
    ):
        parts[piece].append(part)
    return pieces.assign(
        burn=_median_days(rows, "burn"),
        clear=_median_days(rows, "clear"),
        provisional_ha=(rows["hectares"] * rows["provisional"]).groupby(rows["piece"]).sum(),
        months=months,
        parts=parts,
    )


def save_pieces(
    shelf: Shelf,
    burns: Burns,
    grid: Grid,
    tiles: Sequence[Tile],
    kept: Sequence[Kept],
    severity_names: Sequence[str],
) -> float:
    """Trace the chunks that were kept, store the table of pieces, and return their hectares."""
    if not any(len(chunk.anchors) for chunk in kept):
        return 0.0
    places = {chunk.place for chunk in kept}
    tiles = [tile for tile in tiles if tile.place in places]

    def stored(name: str) -> da.Array | None:
        return burns.layer(shelf, name).lazy(tiles) if name in burns.layers else None

    side, graded = (
        burns.layer(shelf, "side").lazy(tiles),
        (stored("severity"), severity_names, stored("confidence")),
    )
    everywhere = da.ones_like(side, dtype=bool)
    sides = sorted({code for chunk in kept for code in chunk.sides})
    traced = dask.compute(
        *(
            find_scars((side == code).astype(np.uint8), everywhere, grid, tiles, *graded)
            for code in sides
        )
    )
    pieces = pd.concat(
        [own.assign(in_area=code == _AREA) for code, own in zip(sides, traced, strict=True)],
        ignore_index=True,
    )
    pieces = _dated(pieces, _tally_by_piece(pieces, grid, kept))
    unused = [name for name in pieces if name.startswith("touches") or name.endswith("_share")]
    table = pieces.drop(columns=["scar", *unused]).to_wkb(hex=True)
    content = table.to_json(orient="records", double_precision=15)
    storage.write_bytes(storage.join(shelf.url, burns.folder, _PIECES), content.encode())
    return float(pieces["area_ha"].sum())


def read_pieces(shelf: Shelf, change: Change, grid: Grid) -> gpd.GeoDataFrame:
    """`burn` and `clear` are the days of each piece's middle pixel."""
    url = storage.join(shelf.url, change.folder, _PIECES)
    if (rows := storage.read_json(url)) is None:
        raise LostChunkError(f"{url} is missing. Restore it.")
    table = pd.DataFrame(rows)
    table["confidence"] = table["confidence"].astype(float)  # JSON has null for NaN
    shapes = gpd.GeoSeries.from_wkb(table.pop("geometry"), crs=grid.crs)
    return gpd.GeoDataFrame(table, geometry=shapes)


def is_damaged(shelf: Shelf, change: Change, tiles: Sequence[Tile]) -> bool:
    """Whether a file of a day's burns has gone."""
    table = storage.join(shelf.url, change.folder, _PIECES)
    if change.hectares and not storage.exists(table):
        return True
    layers = (Burns.of(change).layer(shelf, name) for name in change.layers)
    return any(layer.absent(tiles) for layer in layers)
