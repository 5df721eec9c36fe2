"""The ground that a run maps, and the wider ground that it reads."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import shapely
from shapely.geometry.base import BaseGeometry

from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.layers import Address
from cloudburn.chunked.tiles import Tile, regular_chunks, tiles_of
from cloudburn.chunked.workspace import Progress, Workspace
from cloudburn.errors import InputError
from cloudburn.grid import LONLAT, Grid
from cloudburn.imagery import layout
from cloudburn.inputs.area import Area
from cloudburn.inputs.location import order_advice
from cloudburn.job import Job


@dataclass(frozen=True)
class Extent:
    """A grid cut into square chunks, and the `region` of it that counts, in the grid's CRS."""

    grid: Grid
    region: BaseGeometry
    chunk: int

    @classmethod
    def of(cls, job: Job, area: Area | None, scenes: Sequence[Scene]) -> "Extent":
        if job.at and not (job.aoi or job.bbox) and area:
            return cls._around_point(job, area, scenes)
        grid = layout.choose_grid(scenes, area, job.crs, job.resolution, job.max_pixels)
        region = area.to(grid.crs) if area else layout.footprint(scenes, grid.crs)
        if not (extent := cls(grid, region, job.chunks)).tiles:
            raise InputError("The area is smaller than one pixel.")
        return extent

    @classmethod
    def _around_point(cls, job: Job, widest: Area, scenes: Sequence[Scene]) -> "Extent":
        """The imaged part of the `widest` area, on the pixels of the scenes at the point."""
        point = shapely.Point(job.require("at"))
        there = [scene for scene in scenes if layout.footprint([scene], LONLAT).intersects(point)]
        if not there:
            raise InputError(f"No scene covers the point. {order_advice(job.require('at'))}")
        grid = layout.choose_grid(there, widest, job.crs, job.resolution)
        imaged = widest.to(grid.crs).intersection(layout.footprint(scenes, grid.crs))
        grid = layout.choose_grid(there, Area(imaged, grid.crs), grid.crs, job.resolution)
        return cls(grid, imaged, job.chunks)

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        return regular_chunks(self.grid.shape, self.chunk)

    @property
    def largest_chunk(self) -> int:
        """In pixels."""
        return self.chunks[0][0] * self.chunks[1][0]

    @cached_property
    def tiles(self) -> list[Tile]:
        """The chunks that the region reaches."""
        return layout.tiles_within(self.region, self.grid, tiles_of(self.chunks))

    def workspace(
        self, url: str, progress: Progress, published: Mapping[str, Address] | None = None
    ) -> Workspace:
        return Workspace(url, self.grid, self.chunk, self.tiles, published or {}, progress)

    def window_in(self, wider: "Extent") -> tuple[slice, slice]:
        """This grid's rows and columns in a wider one."""
        corner = self.grid.transform.c, self.grid.transform.f
        left, top = (round(value) for value in ~wider.grid.transform @ corner)
        return slice(top, top + self.grid.shape[0]), slice(left, left + self.grid.shape[1])

    def widened(self, kilometres: float, imaged: BaseGeometry | None = None) -> "Extent":
        """With a margin, as far as the ground is `imaged`. Itself, if that adds nothing."""
        pixel = abs(self.grid.transform.a)
        reach = math.ceil(1000 * kilometres / self.grid.pixel_metres) * pixel
        around = (
            self.region.simplify(reach / 20).buffer(reach, quad_segs=2) if reach else self.region
        )
        margin = (around if imaged is None else around.intersection(imaged)) - self.region
        if margin.buffer(-pixel / 2).is_empty:
            return self
        region = shapely.union(self.region, margin)
        west, south, east, north = region.bounds
        left, top = (math.floor(v + 1e-3) for v in ~self.grid.transform @ (west, north))
        right, bottom = (math.ceil(v - 1e-3) for v in ~self.grid.transform @ (east, south))
        rows = slice(min(top, 0), max(bottom, self.grid.shape[0]))
        columns = slice(min(left, 0), max(right, self.grid.shape[1]))
        return Extent(self.grid.window(rows, columns), region, self.chunk)
