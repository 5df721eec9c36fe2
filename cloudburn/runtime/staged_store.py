"""A new map.zarr that is written while the old one stays whole.

On a disk it is a hidden folder, which a rename swaps in. S3 has no rename, and a copy would
double the writing. But Zarr can name a chunk "3.4" or "3/4". So there the new chunks go straight
into map.zarr, under the names that the old store does not use, and only the metadata is swapped.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

from cloudburn import storage
from cloudburn.chunked.layers import Separator
from cloudburn.errors import LostChunkError

STORE = "map.zarr"
_CHUNK = re.compile(r"/(?P<layer>[^/]+)/(?P<row>\d+)(?P<separator>[./])(?P<column>\d+)")
_ARRAY = re.compile(r"/([^/]+)/\.zarray")


def free_separator(out: str) -> Separator | None:
    """The form of chunk names that the store in `out` leaves unused; None on a disk."""
    if not storage.is_remote(out):
        return None
    chunks = map(_CHUNK.fullmatch, storage.listing(storage.join(out, STORE)))
    used = {chunk["separator"] for chunk in chunks if chunk}
    if "." not in used:
        return "."
    return None if "/" in used else "/"


@dataclass(frozen=True)
class StagedStore:
    """The store that waits in the folder `staging`. With a `separator`, its chunks are in `out`."""

    staging: str
    out: str
    separator: Separator | None

    @property
    def _source(self) -> str:
        return storage.join(self.staging, STORE)

    @property
    def _target(self) -> str:
        return storage.join(self.out, STORE)

    def is_pending(self, path: str) -> bool:
        """Whether a path below `out` is a chunk of the new store."""
        chunk = _CHUNK.fullmatch(path.removeprefix(STORE))
        return chunk is not None and chunk["separator"] == self.separator

    def _pending(self) -> list[str]:
        paths = storage.listing(self._target) if self.separator else ()
        return [path for path in paths if self.is_pending(STORE + path)]

    def remove_pending(self) -> None:
        storage.remove_files([self._target + path for path in self._pending()])

    def check_complete(self) -> None:
        """Every layer must have the same chunks: a reader would take a hole for a cloud."""
        paths = {*storage.listing(self._source), *self._pending()}
        places = defaultdict(set)
        for chunk in filter(None, map(_CHUNK.fullmatch, paths)):
            places[chunk["layer"]].add(f"{chunk['row']}.{chunk['column']}")
        everywhere = set().union(*places.values())
        for array in filter(None, map(_ARRAY.fullmatch, sorted(paths))):
            is_coordinate = f"/{array[1]}/0" in paths
            if not is_coordinate and (lost := everywhere - places[array[1]]):
                raise LostChunkError(
                    f"The stored chunk {min(lost)} of the layer {array[1]} is missing. Run the "
                    "job again to redo it."
                )

    def swap_in(self) -> None:
        storage.replace(self._source, self._target, keep=set(self._pending()))
