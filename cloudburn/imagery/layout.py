"""Choose the grid of a map, and work out which scenes each chunk needs."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from cloudburn import antimeridian
from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.shapes import in_pixels, tile_boxes
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import InputError
from cloudburn.grid import (
    LONLAT,
    METRES_PER_DEGREE,
    Grid,
    check_size,
    parse_crs,
    reproject,
    same_crs,
    transformer,
)
from cloudburn.imagery.resample import lattice_offset
from cloudburn.inputs.area import Area

# Up to about one UTM zone's width, it is better to leave most scenes as they are.
_WIDEST_NATIVE_METRES = 400_000
_TORN_METRES = 5_000_000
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
    return METRES_PER_DEGREE if parsed.is_geographic else parsed.axis_info[0].unit_conversion_factor


def _equal_area_crs(lonlat: BaseGeometry) -> str:
    west, south, _, north = box = antimeridian.bounds(lonlat)
    middle = (west + antimeridian.width(box) / 2 + 180) % 360 - 180
    centre = f"+lat_0={round((south + north) / 2)} +lon_0={round(middle)}"
    return parse_crs(f"+proj=laea {centre} +datum=WGS84 +units=m").to_wkt()


def footprint(scenes: Sequence[Scene], crs: str) -> BaseGeometry:
    """The union of the scenes' rectangles."""
    return shapely.union_all([grid.outline(crs) for grid in _grids(scenes)])


def _is_torn(lonlat: BaseGeometry, crs: str) -> bool:
    """Whether the ground crosses 180 degrees, and the CRS puts its two sides a world apart."""
    west, south, east, north = antimeridian.bounds(lonlat)
    if west <= east:
        return False
    x, _ = transformer(LONLAT, crs).transform([179.999, -179.999], [(south + north) / 2] * 2)
    return not abs(x[1] - x[0]) * _metres_per_unit(crs) < METRES_PER_DEGREE


def _choose_crs(scenes: Sequence[Scene], area: Area | None, native: Grid, given: str | None) -> str:
    grids = _grids(scenes)
    shared = all(same_crs(native.crs, grid.crs) for grid in grids)
    try:
        lonlat = area.lonlat if area else footprint(scenes, LONLAT)
    except InputError:
        if given or shared:
            return given or native.crs  # a corner of a world projection is off the Earth
        raise
    if given:
        if _is_torn(lonlat, given):
            raise InputError(
                f"The area crosses the antimeridian, where {parse_crs(given).name} is cut in two. "
                "Leave out --crs, or give a UTM zone."
            )
        return given
    centred = _equal_area_crs(lonlat)
    if _is_torn(lonlat, native.crs) or any(grid.passes_180 for grid in grids):
        return centred
    if shared:
        return native.crs
    if area is None and antimeridian.width(antimeridian.bounds(lonlat)) > 180:
        raise InputError("The scenes span half of the globe or more: give an area.")
    left, bottom, right, top = reproject(lonlat, LONLAT, centred).bounds
    return centred if max(right - left, top - bottom) > _WIDEST_NATIVE_METRES else native.crs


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
    if crs and not (parse_crs(crs).is_projected or parse_crs(crs).is_geographic):
        raise InputError(f"{parse_crs(crs).name} is not a CRS for maps.")
    crs = _choose_crs(scenes, area, native, crs)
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


def tiles_within(geometry: BaseGeometry, grid: Grid, tiles: Sequence[Tile]) -> list[Tile]:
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
        x, y = grid.transform @ tuple(points.T)
        if not same_crs(grid.crs, crs):
            x, y = transformer(grid.crs, crs).transform(x, y)
        return np.nan_to_num(np.column_stack([x, y]), posinf=1e30, neginf=1e30, nan=1e30)

    moved = shapely.transform(dense, move)
    outlines = shapely.convex_hull(moved)
    left, _, right, top = shapely.bounds(moved).T
    unplaced = np.maximum(right, top) >= 1e30
    outlines[unplaced] = None
    # In a CRS that is cut at 180 degrees, the hull of a tile on that line would span the world.
    ground = max(max(tile.shape) for tile in tiles) * grid.pixel_metres
    torn = (right - left) * _metres_per_unit(crs) > max(20 * ground, _TORN_METRES)
    for number in np.flatnonzero(torn & ~unplaced):
        points = shapely.get_coordinates(moved[number])
        eastern = points[:, 0] > (left[number] + right[number]) / 2
        sides = [shapely.MultiPoint(points[side]).convex_hull for side in (eastern, ~eastern)]
        outlines[number] = shapely.union_all(shapely.buffer(sides, ground / _metres_per_unit(crs)))
    return outlines


def scenes_by_tile(scenes: Sequence[Scene], grid: Grid, tiles: Sequence[Tile]) -> list[list[Scene]]:
    """For each tile, the scenes whose rectangle reaches it, in their given order.

    odc-geo's GeoboxTiles takes 20 times as long for 500 scenes on 400 chunks. Of a MODIS tile at
    180 degrees that reaches 18 chunks, it lists 46, and this lists 19.
    """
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
        inset = antimeridian.cut(inset) if scene.grid.passes_180 else inset
        for number in trees[crs].query(inset, predicate="intersects"):
            found[number].append(scene)
    return found
