"""Rasters in a Zarr store that workers read and write a chunk at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numcodecs
import numpy as np
import zarr

from cloudburn import storage
from cloudburn.chunked.tiles import Tile, map_tiles, regular_chunks
from cloudburn.errors import LostChunkError

COMPRESSOR = numcodecs.Blosc(cname="lz4", clevel=3, shuffle=numcodecs.Blosc.SHUFFLE)


@dataclass(frozen=True)
class Layer:
    """The address and layout of one Zarr format 2 array on (y, x).

    It is small enough to send to workers. They read and write its chunk files directly, since
    zarr would fetch the metadata each time and pass every chunk through one shared thread.
    """

    url: str
    shape: tuple[int, int]
    chunk: int
    dtype: str
    fill: float

    def create(self) -> "Layer":
        """Write the metadata. Chunks that are already there stay."""
        if not storage.exists(storage.join(self.url, ".zarray")):
            with storage.writing(self.url):
                zarr.create_array(
                    self.url,
                    shape=self.shape,
                    chunks=self._chunk_shape,
                    dtype=self.dtype,
                    fill_value=self.fill,
                    compressors=COMPRESSOR,
                    zarr_format=2,
                    overwrite=True,
                )
        return self

    @property
    def _chunk_shape(self) -> tuple[int, int]:
        return min(self.chunk, self.shape[0]), min(self.chunk, self.shape[1])

    def _chunk_url(self, tile: Tile) -> str:
        return storage.join(self.url, f"{tile.row}.{tile.column}")

    def read_tile(self, tile: Tile, missing_ok: bool = False) -> np.ndarray:
        """One chunk. An absent one is an error or, with `missing_ok`, the fill value."""
        url, values = self._chunk_url(tile), np.empty(self._chunk_shape, self.dtype)
        try:
            content = storage.read_bytes(url)
        except FileNotFoundError:
            if missing_ok:
                return np.full(tile.shape, self.fill, self.dtype)
            raise LostChunkError(
                f"The stored chunk {url} is missing. Run the job again to redo it. On a cluster, "
                "every worker must see that folder."
            ) from None
        # Blosc trusts the length in its header, and would read past the end of a cut file.
        if not 0 < len(content) == int.from_bytes(content[12:16], "little"):
            raise LostChunkError(f"{url} is cut short. Delete it, and run the job again.")
        COMPRESSOR.decode(content, values)
        return np.ascontiguousarray(values[: tile.shape[0], : tile.shape[1]])

    def write_tile(self, tile: Tile, values: np.ndarray) -> None:
        if values.shape != self._chunk_shape:
            padding = np.subtract(self._chunk_shape, values.shape)
            values = np.pad(values, [(0, size) for size in padding], constant_values=self.fill)
        content = COMPRESSOR.encode(np.ascontiguousarray(values, self.dtype))
        storage.write_bytes(self._chunk_url(tile), content)

    def absent(self, tiles: Sequence[Tile]) -> list[Tile]:
        """Those of `tiles` that have no chunk, from one listing."""
        stored = set(storage.names_in(self.url))
        return [tile for tile in tiles if f"{tile.row}.{tile.column}" not in stored]

    def lazy(self, tiles: Sequence[Tile] | None = None, missing_ok: bool = False) -> da.Array:
        """The layer as a Dask array. Chunks outside `tiles` are the fill value, and never read."""
        read = partial(self.read_tile, missing_ok=missing_ok)
        chunks = regular_chunks(self.shape, self.chunk)
        return map_tiles(read, dtype=self.dtype, fill=self.fill, chunks=chunks, tiles=tiles)
