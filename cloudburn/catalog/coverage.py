"""Where a scene really lies, and whether it reaches an area."""

from dataclasses import replace

import shapely
from shapely.affinity import translate

from cloudburn import antimeridian, storage
from cloudburn.antimeridian import BBox
from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.item_assets import FROM_FILES
from cloudburn.catalog.scenes import Scene
from cloudburn.errors import InputError, ReadError
from cloudburn.grid import LONLAT, Grid
from cloudburn.inputs.area import Area

_FAR_DEGREES = 10
_SCENE_DEGREES = 3  # about the widest that a scene is, outside the Arctic
_FOOTPRINT_SLACK = 0.003  # of the scene's size; footprints are simplified


def search_boxes(area: Area, margin: float) -> list[BBox]:
    """Boxes around an area, none of which crosses 180 degrees."""
    west, south, east, north = box = antimeridian.bounds(area.lonlat)
    east = west + antimeridian.width(box) + margin
    west = west - margin
    south = max(south - margin, -90)
    north = min(north + margin, 90)
    if east - west >= 360 - 2 * _SCENE_DEGREES:
        return [(-180, south, 180, north)]
    # A footprint that runs on past 180 is found only from the side on which it starts.
    if east > 180 - _SCENE_DEGREES:
        return [(west, south, 180, north), (-180, south, max(east - 360, -179.99), north)]
    if west < _SCENE_DEGREES - 180:
        return [(-180, south, east, north), (min(west + 360, 179.99), south, 180, north)]
    return [(west, south, east, north)]


def may_reach(scene: Scene, area: Area) -> bool:
    """By the footprint alone, since a stated grid can be wrong."""
    if scene.footprint is None:
        return True
    if not scene.profile.search_margin_degrees:
        return bool(scene.footprint.intersects(area.lonlat))
    turns = [translate(scene.footprint, turn) for turn in (0, -360, 360)]
    return bool(shapely.distance(turns, area.lonlat).min() <= _FAR_DEGREES)


def reaches(scene: Scene, area: Area) -> bool:
    """For a scene that `may_reach` the area, and whose grid has been checked."""
    if scene.grid is None or (scene.footprint and not scene.profile.search_margin_degrees):
        return True
    try:
        return bool(scene.grid.outline().intersects(scene.grid.place(area.geometry, area.crs)))
    except InputError:
        return False  # too far away to be placed in the scene's CRS


def _fits_footprint(scene: Scene, grid: Grid) -> bool:
    """Whether the footprint lies within the grid's range of longitudes and latitudes."""
    if scene.profile.search_margin_degrees:
        return True  # the profile knows its footprints to be loose
    footprint = scene.footprint
    if footprint is None:
        box = (scene.item or {}).get("bbox") or []
        if len(box) != 4:
            return False
        footprint = antimeridian.polygon_of((box[0], box[1], box[2], box[3]))
    try:
        outline = grid.outline(LONLAT)
    except InputError:
        return False
    west, south, east, north = box = antimeridian.bounds(outline)
    east = west + antimeridian.width(box)
    across = (east - west) * _FOOTPRINT_SLACK
    down = (north - south) * _FOOTPRINT_SLACK
    around = shapely.box(west - across, south - down, east + across, north + down)
    return bool(antimeridian.cut(around).covers(footprint))


def with_true_grid(scene: Scene) -> Scene:
    """With the grid of its file, unless the item states one that there is no cause to doubt.

    A local header costs little and is always read; a remote one only if the footprint disagrees.
    """
    from_files = scene.item and scene.item["properties"].get(FROM_FILES)
    if not scene.bands or (scene.grid and from_files):
        return scene
    asset = scene.bands.get("swir22") or scene.bands.get("nir") or next(iter(scene.bands.values()))
    if scene.grid and storage.is_remote(asset.href) and _fits_footprint(scene, scene.grid):
        return scene
    try:
        grid = with_dataset(asset, Grid.of_file, scene.id)
    except ReadError:
        if scene.grid and _fits_footprint(scene, scene.grid):
            return scene  # reading the pixels will report it, if this band is needed
        raise
    return scene if scene.grid and scene.grid.matches(grid) else replace(scene, grid=grid)
