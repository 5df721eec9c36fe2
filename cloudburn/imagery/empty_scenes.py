"""Tell why scenes show no ground, so that cloud is not blamed for another cause."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from shapely.geometry.base import BaseGeometry

from cloudburn.catalog.scenes import Scene
from cloudburn.chunked.tiles import Tile
from cloudburn.errors import InputError
from cloudburn.grid import Grid
from cloudburn.imagery.opening import opened
from cloudburn.imagery.reflectance import ALREADY_MASKED, CLOUD_BLUE, read_band, read_clear
from cloudburn.imagery.resample import read_on_grid

_SAMPLED_SCENES = 3
_REACH = 64  # pixels each way
_SHOWN_CODES = 5


def _sample_of(scene: Scene, grid: Grid, region: BaseGeometry) -> Tile | None:
    shared = region.intersection(scene.grid.outline(grid.crs)) if scene.grid else region
    if shared.is_empty:
        return None
    column, row = map(int, ~grid.transform @ shared.representative_point().coords[0])
    rows, columns = grid.shape
    top, left = max(row - _REACH, 0), max(column - _REACH, 0)
    return Tile(0, 0, top, min(row + _REACH, rows), left, min(column + _REACH, columns))


def _cause(scene: Scene, bands: Sequence[str], grid: Grid, tile: Tile) -> str | None:
    """None if it is cloud, or may be."""
    if scene.quality and scene.quality[1] == ALREADY_MASKED:
        return None
    unmasked = replace(scene, quality=None)
    everywhere = np.ones(tile.shape, bool)
    planes = {band: read_band(unmasked, band, grid, tile, everywhere) for band in bands}
    if empty := [band for band, values in planes.items() if np.isnan(values).all()]:
        return (
            f"Scene {scene.id} has no data there in {', '.join(empty)}, whatever the cloud. Check "
            "that the area lies on the imagery, and --nodata."
        )
    if scene.quality is None or read_clear(scene, grid, tile).any():
        return None
    visible = next((planes[band] for band in ("blue", "green", "red") if band in planes), None)
    if visible is not None and np.nanmedian(visible) > CLOUD_BLUE:
        return None
    asset, rule = scene.quality
    stored = opened(asset, partial(read_on_grid, band=asset.band, target=grid, tile=tile), scene.id)
    codes = ", ".join(f"{code:g}" for code in np.unique(stored[0])[:_SHOWN_CODES])
    looks = "" if visible is None else ", though the ground is not as bright as cloud"
    return (
        f"The mask {asset.name} of scene {scene.id} holds {codes} there, and its rule ({rule}) "
        f"hides all of it{looks}. If those are another product's codes, name that with --assets or "
        "--profile, or pass --no-mask. If they are right, widen the dates."
    )


def refuse_other_causes(
    scenes: Sequence[Scene], bands: Sequence[str], grid: Grid, region: BaseGeometry
) -> None:
    """Call this before blaming cloud. It raises if a sample of the scenes shows another cause.

    `region` is the area in the grid's CRS.
    """
    for scene in scenes[:: max(len(scenes) // _SAMPLED_SCENES, 1)][:_SAMPLED_SCENES]:
        tile = _sample_of(scene, grid, region)
        if cause := tile and _cause(scene, bands, grid, tile):
            raise InputError(f"No pixel of the area was observed. {cause}")
