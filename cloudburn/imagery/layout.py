"""Choose the grid of a map, and work out which scenes each chunk needs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from affine import Affine

from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.shapes import in_pixels, tile_boxes
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import InputError
from cloudburn.grid import LONLAT, Grid, check_size, parse_crs, reproject, same_crs, transformer
from cloudburn.imagery.resample import lattice_offset
from cloudburn.inputs.area import Area

_METRES_PER_DEGREE = 111_320.0
# Up to about one UTM zone's width, it is better to leave most scenes as they are.
_WIDEST_NATIVE_METRES = 400_000
_SNAP = 1e-3  # pixels


def _grids(scenes: Sequence[Scene]) -> list[Grid]:
    return list(dict.fromkeys(scene.grid for scene in scenes if scene.grid))


def _commonest_lattice(grids: Sequence[Grid]) -> Grid:
    groups: dict[Grid, int] = {}
    for grid in sorted(grids, key=lambda g: (abs(g.transform.a), g.crs, tuple(g.transform))):
        first = next((other for other in groups if lattice_offset(other, grid)), grid)
        groups[first] = groups.get(first, 0) + 1
    return max(groups, key=groups.__getitem__)


def _metres_per_unit(crs: str) -> float:
    parsed = parse_crs(crs)
    return (
        _METRES_PER_DEGREE if parsed.is_geographic else parsed.axis_info[0].unit_conversion_factor
    )


def _equal_area_crs(lonlat: Any) -> str:
    west, south, east, north = lonlat.bounds
    centre = f"+lat_0={round((south + north) / 2)} +lon_0={round((west + east) / 2)}"
    return parse_crs(f"+proj=laea {centre} +datum=WGS84 +units=m").to_wkt()


def footprint(scenes: Sequence[Scene], crs: str) -> Any:
    """The union of the scenes' rectangles."""
    return shapely.union_all([grid.outline(crs) for grid in _grids(scenes)])


def choose_grid(
    scenes: Sequence[Scene],
    area: Area | None,
    crs: str | None = None,
    resolution: float | None = None,
    max_pixels: float = math.inf,
) -> Grid:
    """The scenes' own pixels where they share them; an equal-area grid for a wide region."""
    grids = _grids(scenes)
    if not grids:
        raise InputError(f"Scene {scenes[0].id} has no asset that is a known band.")
    native = _commonest_lattice(grids)
    if crs is None:
        crs = native.crs
        if not all(same_crs(crs, grid.crs) for grid in grids):
            lonlat = area.lonlat if area else footprint(scenes, LONLAT)
            if lonlat.bounds[2] - lonlat.bounds[0] > 180 and area is None:
                raise InputError("The scenes span the antimeridian or the globe: give an area.")
            centred = _equal_area_crs(lonlat)
            left, bottom, right, top = reproject(lonlat, LONLAT, centred).bounds
            crs = centred if max(right - left, top - bottom) > _WIDEST_NATIVE_METRES else crs
    if not (parse_crs(crs).is_projected or parse_crs(crs).is_geographic):
        raise InputError(f"{parse_crs(crs).name} is not a CRS for maps.")
    lattice = native.transform
    metres = abs(lattice.a) * _metres_per_unit(native.crs)
    upright = lattice.a > 0 > lattice.e and lattice.b == lattice.d == 0
    if not (upright and same_crs(crs, native.crs) and math.isclose(resolution or metres, metres)):
        if resolution and resolution < metres / 50:
            raise InputError(
                f"resolution is in metres, whatever the CRS; {resolution} is too fine."
            )
        size = (resolution or metres) / _metres_per_unit(crs)
        lattice = Affine(size, 0, 0, 0, -size, 0)
    left, bottom, right, top = (area.to(crs) if area else footprint(scenes, crs)).bounds
    first_column, first_row = (math.floor(v + _SNAP) for v in ~lattice @ (left, top))
    last_column, last_row = (math.ceil(v - _SNAP) for v in ~lattice @ (right, bottom))
    shape = max(last_row - first_row, 1), max(last_column - first_column, 1)
    check_size(shape[0] * shape[1], max_pixels)
    transform = lattice @ Affine.translation(first_column, first_row)
    return Grid(parse_crs(crs).to_wkt(), transform, shape)


def tiles_within(geometry: Any, grid: Grid, tiles: Sequence[Tile]) -> list[Tile]:
    """The tiles that hold a pixel centre of a geometry in the grid's CRS, or come close to."""
    (shape,) = in_pixels([geometry], grid)
    shapely.prepare(shape)
    hit = shapely.intersects(shape, tile_boxes(tiles, margin=-0.25))
    return [tile for tile, inside in zip(tiles, hit, strict=True) if inside]


def tile_outlines(grid: Grid, tiles: Sequence[Tile], crs: str) -> np.ndarray:
    """Each tile's outline in another CRS; None where it cannot be placed there."""
    boxes = tile_boxes(tiles)
    dense = shapely.segmentize(boxes, max(max(tile.shape) for tile in tiles) / 4)

    def move(points: np.ndarray) -> np.ndarray:
        x, y = (points * (grid.transform.a, grid.transform.e)).T
        x, y = x + grid.transform.c, y + grid.transform.f
        if not same_crs(grid.crs, crs):
            x, y = transformer(grid.crs, crs).transform(x, y)
        return np.nan_to_num(np.column_stack([x, y]), posinf=1e30, neginf=1e30, nan=1e30)

    moved = shapely.transform(dense, move)
    outlines = shapely.convex_hull(moved)
    outlines[shapely.bounds(moved).max(axis=1) >= 1e30] = None
    return outlines


def scenes_by_tile(scenes: Sequence[Scene], grid: Grid, tiles: Sequence[Tile]) -> list[list[Scene]]:
    """For each tile, the scenes whose rectangle reaches it, in their given order."""
    trees: dict[str, shapely.STRtree] = {}
    found: list[list[Scene]] = [[] for _ in tiles]
    for scene in scenes:
        if scene.grid is None:
            continue
        crs = scene.grid.crs
        if crs not in trees:
            trees[crs] = shapely.STRtree(tile_outlines(grid, tiles, crs))
        # Without the inset, a tile that only shares an edge with the scene would count.
        inset = scene.grid.outline().buffer(-abs(scene.grid.transform.a) / 100, join_style="mitre")
        for number in trees[crs].query(inset, predicate="intersects"):
            found[number].append(scene)
    return found
