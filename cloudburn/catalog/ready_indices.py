"""An index that comes ready-made, such as NDVI, need not be stored like the bands beside it."""

import math
from collections.abc import Callable
from dataclasses import replace

from rasterio import DatasetReader

from cloudburn import storage
from cloudburn.catalog import probes
from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.item_assets import READY_INDICES
from cloudburn.catalog.profiles import Scaling
from cloudburn.catalog.scenes import Asset, Scene
from cloudburn.errors import note
from cloudburn.inputs.record import LeftOut

OwnScale = Callable[[Asset, str], float | None]


def own_scale(asset: Asset, scene_id: str) -> float | None:
    """1 for a file of the index itself; else its tag, or None if it has none."""

    def ask(file: DatasetReader) -> float | None:
        tagged = file.scales[asset.band - 1]
        if not probes.holds_stored_numbers(file, asset.band):
            return 1.0
        return tagged if tagged < 1 else None

    return with_dataset(asset, ask, scene_id)


def with_scaled_indices(scene: Scene, given: Scaling, own_scale: OwnScale) -> Scene:
    """With each index scaled only if its values need it, and left out if nothing says how."""
    bands = dict(scene.bands)
    is_given = given.scale is not None or given.offset is not None
    for name in (name for name in READY_INDICES if name in scene.bands):
        asset = bands[name]
        is_unscaled = asset.scale is None or asset.scale >= 1  # some files state a divisor
        if not is_given and (not is_unscaled or storage.is_remote(asset.href)):
            continue
        own = own_scale(asset, scene.id)
        if own == 1 and (not is_unscaled or set(bands) - set(READY_INDICES)):
            bands[name] = replace(asset, scale=1.0, offset=0.0)
        elif own is None and is_unscaled:
            # An index is stored in thousandths or the like, and never in a sensor's own units.
            fits = given.scale and round(math.log10(given.scale), 6).is_integer()
            if not fits and {"red", "nir"} <= set(bands):
                note(LeftOut(name=bands.pop(name).name, reason="nothing states its scale"))
            elif given.scale:
                bands[name] = replace(asset, scale=given.scale)
    return replace(scene, bands=bands)
