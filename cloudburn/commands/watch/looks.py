"""A watch's own copy of its recent looks, since scenes leave a feed.

Each band of a look is a Zarr array of whole ten-thousandths, with the chunks that saw some ground.
"""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import dask
import dask.array as da
import numpy as np
import xarray as xr

from cloudburn import storage
from cloudburn.chunked.layers import StoredLayer
from cloudburn.chunked.tiles import Tile, reduce_tiles, tiles_of
from cloudburn.commands.watch.ledger import Place, WatchedLook
from cloudburn.imagery.reflectance import DAY_OF_YEAR
from cloudburn.imagery.stack import box_around, time_coords
from cloudburn.imagery.time_axis import AS_READ
from cloudburn.pipeline.extent import Extent

NO_VALUE = -32768
_UNITS = 10_000


def _units(band: str) -> np.float32:
    return np.float32(1 if band == DAY_OF_YEAR else _UNITS)


def _write_chunk(
    layers: Mapping[str, StoredLayer], tile: Tile, *planes: np.ndarray
) -> dict[Place, int]:
    """Returns the count of its clear pixels. A chunk with none is not stored."""
    bands = dict(zip(layers, planes, strict=True))
    gaps = [np.isnan(plane) for band, plane in bands.items() if band != DAY_OF_YEAR]
    if not (clear := int(np.count_nonzero(~np.any(gaps, axis=0)))):
        return {}
    for band, plane in bands.items():
        whole = np.rint(np.minimum(plane * _units(band), np.float32(-NO_VALUE - 1)))
        layers[band].write_tile(tile, np.fmax(whole, np.float32(NO_VALUE)).astype(np.int16))
    return {tile.place: clear}


class _StoredBand:
    """One band of some looks: the layer of each, and the places of the chunks that it has.

    Dask takes it for data. As a task, its end would set off the reads of every chunk at once.
    """

    def __init__(self, name: str, looks: Sequence[tuple[StoredLayer, set]], tiles: Mapping) -> None:
        self.name, self.looks, self.tiles = name, looks, tiles


def _read_chunk(band: _StoredBand, block_id: tuple = ()) -> np.ndarray:
    (layer, seen), tile = band.looks[block_id[0]], band.tiles[block_id[1:]]
    if tile.place not in seen:
        return np.broadcast_to(np.float32("nan"), (1, *tile.shape))
    stored = layer.read_tile(tile)
    return np.where(stored == NO_VALUE, np.float32("nan"), stored / _units(band.name))[None]


@dataclass(frozen=True)
class LookStore:
    """The `bands` of the looks below `url`, on the ground that is `read`."""

    url: str
    read: Extent
    bands: Sequence[str]

    def layers(self, look: WatchedLook) -> dict[str, StoredLayer]:
        layout = self.read.grid.shape, self.read.chunk, "int16", NO_VALUE
        names = [*self.bands, DAY_OF_YEAR] if look.dated_pixels else self.bands
        return {n: StoredLayer(storage.join(self.url, look.name, n), *layout) for n in names}

    def write(self, look: WatchedLook, planes: xr.Dataset, tiles: Sequence[Tile]) -> object:
        """A lazy copy of the look's `planes`, which gives each chunk's count of clear pixels."""
        layers = {name: layer.create() for name, layer in self.layers(look).items()}
        bands = (planes[name].data for name in layers)
        write = partial(_write_chunk, layers)
        return reduce_tiles(write, dict.__or__, *bands, tiles=tiles) if tiles else {}

    def is_whole(self, look: WatchedLook) -> bool:
        tiles = [tile for tile in self.read.tiles if tile.place in look.seen]
        return not any(layer.absent(tiles) for layer in self.layers(look).values())

    def cube(self, looks: Sequence[WatchedLook], parts: object = None) -> xr.Dataset:
        """As `cloudburn.load` gives it, in whole chunks. A look that is not stored is blank."""
        read, variables = self.read, {}
        tiles = {tile.place: tile for tile in tiles_of(read.chunks)}
        seen = [set(look.seen) if look.stored else set() for look in looks]
        layers = [self.layers(look) for look in looks]
        for band in dict.fromkeys(name for own in layers for name in own):
            sources = [
                (own[band], places) if band in own else (own[self.bands[0]], set())
                for own, places in zip(layers, seen, strict=True)
            ]
            values = da.map_blocks(
                _read_chunk,
                dask.delayed(_StoredBand(band, sources, tiles), traverse=False),
                name=f"{AS_READ}-{uuid.uuid4().hex}",
                chunks=((1,) * len(looks), *read.chunks),
                meta=np.empty((0, 0, 0), np.float32),
            )
            variables[band] = ("time", "y", "x"), values
        boxes = [box_around([tiles[place] for place in places], read.grid) for places in seen]
        coords = time_coords([k.day for k in looks], [(k.start, k.end) for k in looks], boxes)
        coords |= {"id": ("time", [look.id for look in looks]), **read.grid.coords()}
        return xr.Dataset(variables, coords)
