"""Rasters in a Zarr store that workers read and write a chunk at a time."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Literal, NamedTuple

import dask.array as da
import numcodecs
import numpy as np
import zarr
from zarr.abc.buffer import Buffer

from cloudburn import storage
from cloudburn.chunked import cache
from cloudburn.chunked.tiles import Tile, map_tiles, regular_chunks
from cloudburn.errors import LostChunkError

COMPRESSOR = numcodecs.Blosc(cname="lz4", clevel=3, shuffle=numcodecs.Blosc.SHUFFLE)
_BLOSC_HEADER_BYTES = 16
Separator = Literal[".", "/"]


class ChunkHome(NamedTuple):
    """The folder of a layer's chunks, and what stands between the row and column in their names."""

    url: str
    separator: Separator = "."


class Address(NamedTuple):
    """A layer whose metadata waits at `url`, while its chunks go straight to their `home`."""

    url: str
    home: ChunkHome


@lru_cache(maxsize=64)
def _metadata(
    shape: tuple[int, int], chunks: tuple[int, int], dtype: str, fill: float, separator: Separator
) -> bytes:
    """The .zarray that zarr makes. Made in memory, it takes one request to store, and not ten."""
    files: dict[str, Buffer] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(files),
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=fill,
        compressors=COMPRESSOR,
        chunk_key_encoding={"name": "v2", "separator": separator},
        zarr_format=2,
    )
    return files[".zarray"].to_bytes()


@dataclass(frozen=True)
class Layer:
    """The address and layout of one Zarr format 2 array on (y, x).

    It is small enough to send to workers. zarr makes the metadata, but workers read and write the
    chunk files directly. Through zarr, a season of 40 looks takes 30% more CPU time, although two
    large dates take under 5% more (`python -m benchmarks.chunks`).
    """

    url: str
    shape: tuple[int, int]
    chunk: int
    dtype: str
    fill: float
    home: ChunkHome | None = None
    edition: str = ""

    def create(self) -> "Layer":
        """Write the metadata. Chunks that are already there stay."""
        url = storage.join(self.url, ".zarray")
        if not storage.exists(url):
            layout = self.shape, self._chunk_shape, self.dtype, self.fill, self._home.separator
            storage.write_bytes(url, _metadata(*layout))
        return self

    def settled(self) -> "Layer":
        """The layer, for as long as no chunk gets other values. On S3 it may then be cached."""
        if self.edition or not storage.is_remote(self.url):
            return self
        return replace(self, edition=uuid.uuid4().hex)

    def _remember(self, url: str, content: bytes) -> None:
        """Cache a chunk of up to a byte a pixel. Dense floats would only push the masks out."""
        if self.edition and len(content) <= math.prod(self._chunk_shape) + _BLOSC_HEADER_BYTES:
            cache.remember(self.edition, url, content)

    def _fetch(self, url: str) -> bytes:
        content = cache.recall(self.edition, url) or storage.read_bytes(url)
        self._remember(url, content)
        return content

    @property
    def _chunk_shape(self) -> tuple[int, int]:
        return min(self.chunk, self.shape[0]), min(self.chunk, self.shape[1])

    @property
    def _home(self) -> ChunkHome:
        return self.home or ChunkHome(self.url)

    def _chunk_url(self, tile: Tile) -> str:
        return storage.join(self._home.url, f"{tile.row}{self._home.separator}{tile.column}")

    def read_tile(self, tile: Tile, missing_ok: bool = False) -> np.ndarray:
        """One chunk. An absent one is an error or, with `missing_ok`, the fill value."""
        url, values = self._chunk_url(tile), np.empty(self._chunk_shape, self.dtype)
        try:
            content = self._fetch(url)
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
        """Store one chunk in one step. The layer must have been created."""
        storage.check_visible(self.url)
        if values.shape != self._chunk_shape:
            padding = np.subtract(self._chunk_shape, values.shape)
            values = np.pad(values, [(0, size) for size in padding], constant_values=self.fill)
        content = COMPRESSOR.encode(np.ascontiguousarray(values, self.dtype))
        storage.write_bytes(self._chunk_url(tile), content)
        self._remember(self._chunk_url(tile), content)

    def absent(self, tiles: Sequence[Tile]) -> list[Tile]:
        """Those of `tiles` that have no chunk, from one listing."""
        stored = {
            self._home.url + path
            for path, file in storage.listing(self._home.url).items()
            if file.size
        }
        return [tile for tile in tiles if self._chunk_url(tile) not in stored]

    def lazy(self, tiles: Sequence[Tile] | None = None, missing_ok: bool = False) -> da.Array:
        """The layer as a Dask array. Chunks outside `tiles` are the fill value, and never read."""
        read = partial(self.settled().read_tile, missing_ok=missing_ok)
        chunks = regular_chunks(self.shape, self.chunk)
        return map_tiles(read, dtype=self.dtype, fill=self.fill, chunks=chunks, tiles=tiles)
