"""Where fire was detected or reported, as points on the map's grid and as a layer of evidence."""

from dataclasses import dataclass
from typing import Self

import dask.array as da
import numpy as np
import pandas as pd

from cloudburn.chunked.tiles import Tile, map_tiles, tiles_of
from cloudburn.grid import LONLAT, Grid, transformer
from cloudburn.inputs.location import LonLat

LAYER = "reported"
DETECTED, POINTED_AT = 1, 2
"""The flags of that layer: in the footprint of a detection, and near an analyst's point."""
POINT_METRES = 200  # a click may miss a scar's edge, or fall on an unburned island
DAY_SLACK = 1  # detections are dated in UTC, and looks by the local day


def _analysts_point(at: LonLat) -> pd.DataFrame:
    """A row like those of `read_hotspots`."""
    row = {"lon": at[0], "lat": at[1], "day": np.nan, "detected": False}
    return pd.DataFrame([row | {"metres": 0.0, "trusted": True}])


def between(points: pd.DataFrame, first: object, last: object) -> np.ndarray:
    """Whether each point's day lies in a span. An analyst's undated point lies in any."""
    day = points["day"].to_numpy()
    within = (day + DAY_SLACK >= first) & (day - DAY_SLACK <= last)
    return within | (np.isnan(day) & ~points["detected"].to_numpy(bool))


def _mark(tile: Tile, before: np.ndarray, after: np.ndarray, points: pd.DataFrame) -> np.ndarray:
    marked = np.zeros(tile.shape, np.uint8)
    for point in points.itertuples():
        row, column = point.row - tile.top, point.column - tile.left
        rows, columns = (
            np.arange(max(int(centre - reach), 0), min(int(centre + reach) + 1, size))
            for centre, reach, size in zip(
                (row, column), (point.down, point.across), tile.shape, strict=True
            )
        )
        distance = np.hypot(
            (rows[:, None] + 0.5 - row) / point.down, (columns + 0.5 - column) / point.across
        )
        window, covered = np.ix_(rows, columns), distance <= 1
        if not np.isnan(point.day):
            covered &= (point.day + DAY_SLACK >= before[window]) & (
                point.day - DAY_SLACK <= after[window]
            )
        marked[window] |= covered * np.uint8(DETECTED if point.detected else POINTED_AT)
    return marked


@dataclass(frozen=True, eq=False)
class Hotspots:
    """The `points` of `read_hotspots` that reach a grid, out of all that were `read`.

    Each has its `row` and `column`, and reaches `down` and `across` so many pixels.
    """

    points: pd.DataFrame
    read: int

    @classmethod
    def on(cls, grid: Grid, hotspots: pd.DataFrame | None, at: LonLat | None) -> Self | None:
        """None if the job gives neither."""
        tables = [] if hotspots is None else [hotspots.assign(from_file=True)]
        tables += [_analysts_point(at).assign(from_file=False)] if at else []
        if not tables:
            return None
        points = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
        x, y = transformer(LONLAT, grid.crs).transform(
            points["lon"].to_numpy(), points["lat"].to_numpy()
        )
        if grid.passes_180:
            x = grid.bounds[0] - 90 + (x - grid.bounds[0] + 90) % 360
        with np.errstate(invalid="ignore"):
            column, row = ~grid.transform @ (x, y)
        width = grid.metres_along_row(grid.shape[0] // 2, 0, grid.shape[1]) / grid.shape[1]
        metres = points["metres"].where(points["detected"], POINT_METRES)
        # Any point reaches the pixel that it lies in.
        down, across = (
            (metres / side).clip(lower=0.75) for side in (grid.pixel_metres**2 / width, width)
        )
        placed = points.assign(row=row, column=column, down=down, across=across, metres=metres)
        return cls(placed, int(points["from_file"].sum())).within(
            Tile(0, 0, 0, grid.shape[0], 0, grid.shape[1])
        )

    @property
    def from_file(self) -> pd.DataFrame:
        return self.points[self.points["from_file"]]

    @property
    def places(self) -> list[str]:
        """All that can change a map, in an order of its own."""
        return sorted(map(str, self.points[["lon", "lat", "day", "metres"]].to_numpy().tolist()))

    def in_window(self, rows: slice, columns: slice) -> Self:
        """On a window of the grid."""
        p = self.points
        moved = p.assign(row=p["row"] - rows.start, column=p["column"] - columns.start)
        return type(self)(moved, self.read)

    def within(self, tile: Tile) -> Self:
        p = self.points
        rows = (p["row"] + p["down"] >= tile.top) & (p["row"] - p["down"] <= tile.bottom)
        columns = (p["column"] + p["across"] >= tile.left) & (
            p["column"] - p["across"] <= tile.right
        )
        return type(self)(p[rows & columns], self.read)

    def evidence(self, first: float, last: float) -> Self:
        """Those that speak for a fire between two days."""
        p = self.points
        return type(self)(p[p["trusted"] & between(p, first, last)], self.read)

    def layer(self, before: da.Array, after: da.Array) -> da.Array:
        """The `LAYER`. A dated point counts only on pixels whose two looks enclose its day."""
        own = {tile: self.within(tile).points for tile in tiles_of(before.chunks)}
        own = {tile: points for tile, points in own.items() if len(points)}
        return map_tiles(_mark, before, after, dtype=np.uint8, tiles=[*own], extras=[*own.values()])
