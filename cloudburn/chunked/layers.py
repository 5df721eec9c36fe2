"""Rasters in a Zarr store that workers read and write a chunk at a time."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import dask.array as da
import numcodecs
import numpy as np
import zarr
from numpy.typing import DTypeLike
from zarr.abc.buffer import Buffer
from zarr.storage import MemoryStore, StorePath

from cloudburn import storage
from cloudburn.chunked.tiles import Tile, map_tiles, regular_chunks
from cloudburn.errors import LostChunkError

Separator = Literal[".", "/"]


def compressor_of(dtype: DTypeLike) -> numcodecs.Blosc:
    """Measured values are noise in their lowest bits alone, so those are set apart bit by bit."""
    is_wide = np.dtype(dtype).itemsize >= 4
    shuffle = numcodecs.Blosc.BITSHUFFLE if is_wide else numcodecs.Blosc.SHUFFLE
    return numcodecs.Blosc(cname="lz4", clevel=1 if is_wide else 3, shuffle=shuffle)


class Address(NamedTuple):
    """A layer whose metadata waits at `url`, while its chunks go straight to `chunks_url`.

    The `separator` stands between the row and the column in their names.
    """

    url: str
    chunks_url: str = ""
    separator: Separator = "."


class _WholeChunks(MemoryStore):
    """The chunks of a folder or a bucket. One that has gone is an error, and never the fill value.

    zarr's own stores cannot tell a lost chunk from an empty one.
    """

    def __init__(self, url: str) -> None:
        super().__init__()
        self._url = url

    def _read(self, url: str) -> bytes:
        try:
            content = storage.read_bytes(url)
        except FileNotFoundError:
            raise LostChunkError(
                f"The stored chunk {url} is missing. Run the job again to redo it. On a cluster, "
                "every worker must see that folder."
            ) from None
        # Blosc trusts the length in its header, and would read past the end of a cut file.
        if not 0 < len(content) == int.from_bytes(content[12:16], "little"):
            raise LostChunkError(f"{url} is cut short. Delete it, and run the job again.")
        return content

    async def get(self, key: str, prototype: Any = None, byte_range: object = None) -> Buffer:
        content = await asyncio.to_thread(self._read, storage.join(self._url, key))
        return prototype.buffer.from_bytes(content)

    async def set(self, key: str, value: Buffer, byte_range: object = None) -> None:
        await asyncio.to_thread(storage.write_bytes, storage.join(self._url, key), value.to_bytes())


@lru_cache(maxsize=64)
def _template(
    shape: tuple[int, int], chunk: int, dtype: str, fill: str, separator: Separator
) -> tuple[zarr.Array, bytes]:
    """An array in memory, and its .zarray. That takes one request to store, and not ten."""
    files: dict[str, Buffer] = {}
    array = zarr.create_array(
        MemoryStore(files),
        shape=shape,
        chunks=(min(chunk, shape[0]), min(chunk, shape[1])),
        dtype=dtype,
        fill_value=float(fill),
        compressors=compressor_of(dtype),
        chunk_key_encoding={"name": "v2", "separator": separator},
        zarr_format=2,
    )
    return array, files[".zarray"].to_bytes()


@dataclass(frozen=True)
class StoredLayer:
    """The address and layout of a Zarr format 2 array on (y, x). It travels to workers."""

    url: str
    shape: tuple[int, int]
    chunk: int
    dtype: str
    fill: float
    chunks_url: str = ""  # if they are not beside the metadata
    separator: Separator = "."

    @property
    def _folder(self) -> str:
        return self.chunks_url or self.url

    @property
    def _template(self) -> tuple[zarr.Array, bytes]:
        fill = str(float(self.fill))  # as a number, NaN would equal no key of the cache
        return _template(self.shape, self.chunk, self.dtype, fill, self.separator)

    @property
    def _array(self) -> zarr.Array:
        """Opened with no request. Empty chunks are written too, so that a lost one shows."""
        metadata: Any = self._template[0].metadata
        chunks = StorePath(_WholeChunks(self._folder))
        return zarr.Array(zarr.AsyncArray(metadata, chunks, {"write_empty_chunks": True}))

    def create(self) -> "StoredLayer":
        """Write the metadata. Chunks that are already there stay."""
        url = storage.join(self.url, ".zarray")
        if not storage.exists(url):
            storage.write_bytes(url, self._template[1])
        return self

    def read_tile(self, tile: Tile) -> np.ndarray:
        return np.asarray(self._array[tile.window])

    def write_tile(self, tile: Tile, values: np.ndarray) -> None:
        """Store one chunk in one step. The layer must have been created."""
        storage.check_visible(self.url)
        self._array[tile.window] = values

    def absent(self, tiles: Sequence[Tile]) -> list[Tile]:
        """Those of `tiles` that have no chunk, from one listing."""
        stored = {path for path, file in storage.listing(self._folder).items() if file.size}
        return [t for t in tiles if f"/{t.row}{self.separator}{t.column}" not in stored]

    def lazy(self, tiles: Sequence[Tile] | None = None) -> da.Array:
        """The layer as a Dask array. Chunks outside `tiles` are the fill value, and never read."""
        chunks = regular_chunks(self.shape, self.chunk)
        return map_tiles(
            self.read_tile, dtype=self.dtype, fill=self.fill, chunks=chunks, tiles=tiles
        )
