"""Hectares for each of the user's polygons, as CSV."""

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from cloudburn.accuracy.references import placed
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.reductions import TileReduction
from cloudburn.chunked.shapes import Shapes, rasterise_tile, shapes_by_tile
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile
from cloudburn.errors import warn
from cloudburn.grid import Grid
from cloudburn.inputs import vectors

_NAME_COLUMNS = ("name", "zone", "nombre", "nom", "nome", "nameunit", "municipality", "label", "id")
_UNAFFECTED, _UNOBSERVED, _AFFECTED = 1, 2, 3  # then one code for each severity class
_CODES = 12


@dataclass(frozen=True)
class Zones:
    """Every zone's name, and the polygons that reach the map, each with its zone's position."""

    names: list[str]
    shapes: list[BaseGeometry]
    positions: list[int]

    @classmethod
    def read(cls, source: str, field: str | None, grid: Grid) -> "Zones":
        """Features that share a name are one zone."""
        frame = vectors.read_polygons(source, "zones file")
        distinct = frame.select_dtypes(["object", "string"]).astype(str).nunique()
        text = [str(c).lower() for c in distinct.sort_values(ascending=False, kind="stable").index]
        labels = vectors.text_column(frame, field, (*_NAME_COLUMNS[:-1], *text, "id"))
        if labels is None:
            warn(
                "The zones have no name column, so they are numbered. Choose one with --zone-field."
            )
        labels = [label or f"zone {n}" for n, label in enumerate(labels or [""] * len(frame), 1)]
        if repeated := [name for name, count in Counter(labels).items() if count > 1]:
            warn(
                f"Zones that share a name, such as {repeated[0]!r}, were added together. To keep "
                "them apart, give another --zone-field."
            )
        position = {name: n for n, name in enumerate(dict.fromkeys(labels))}
        near = placed(frame, grid, "zones file")
        return cls(list(position), list(near.geometry), [position[labels[n]] for n in near.index])

    def reduction(
        self, grid: Grid, tiles: Sequence[Tile], severities: Sequence[str], *layers: da.Array
    ) -> TileReduction:
        """A row for each zone. The `layers` are affected, inside and, with classes, severity."""
        shapes = shapes_by_tile(self.shapes, self.positions, grid, tiles)
        measure = partial(_measure_tile, grid, len(self.names))
        return TileReduction(layers, measure, partial(_rows, self.names, severities), extras=shapes)


def _rows(
    names: Sequence[str], severities: Sequence[str], hectares: np.ndarray
) -> list[dict[str, Any]]:
    return [
        {
            "zone": name,
            "affected_ha": round(float(own[_AFFECTED:].sum()), 4),
            "unobserved_ha": round(float(own[_UNOBSERVED]), 4),
            "area_ha": round(float(own[1:].sum()), 4),
            **{
                f"{severity}_ha": round(float(own[_AFFECTED + code]), 4)
                for code, severity in enumerate(severities, 1)
            },
        }
        for name, own in zip(names, hectares, strict=True)
    ]


def _measure_tile(
    grid: Grid, count: int, tile: Tile, affected: np.ndarray, inside: np.ndarray, *rest: Any
) -> np.ndarray:
    *severity, shapes = rest
    grades = np.minimum(severity[0], _CODES - _AFFECTED - 1) if severity else np.uint8(0)
    codes = np.select(
        [~inside, affected == 1, affected == NOT_OBSERVED],
        [np.uint8(0), grades + np.uint8(_AFFECTED), np.uint8(_UNOBSERVED)],
        np.uint8(_UNAFFECTED),
    )
    by_zone: dict[int, Shapes] = {}
    for shape, zone in shapes:
        by_zone.setdefault(zone, []).append((shape, 1))
    hectares = np.zeros((count, _CODES))
    # Zones may overlap, as a park does a municipality, so each is drawn on its own.
    for zone, own in by_zone.items():
        left, top, right, bottom = shapely.total_bounds([shape for shape, _ in own]).astype(int)
        rows = max(top, tile.top), min(bottom + 1, tile.bottom)
        columns = max(left, tile.left), min(right + 1, tile.right)
        if rows[0] < rows[1] and columns[0] < columns[1]:
            part = Tile(*tile.place, *rows, *columns)
            local = codes[rows[0] - tile.top :, columns[0] - tile.left :]
            window = local[: part.shape[0], : part.shape[1]]
            hectares[zone] = hectares_by_label(
                grid, part, window * rasterise_tile(part, own), _CODES
            )
    return hectares


def to_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """CSV that Excel opens with its accents, and in which no text runs as a formula."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0] if rows else ())
    writer.writerows([cell(value) for value in row.values()] for row in rows)
    return text.getvalue().encode("utf-8-sig")
