"""Neighbouring chunks take turns at a remote file.

They share the file's tiles along their seam. Read at the same moment, those would be fetched
twice; in turn, the second chunk finds them in GDAL's cache.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from cloudburn import storage
from cloudburn.chunked.tiles import Tile

_SHARED_PIXELS = 512  # the largest usual tile of a COG
_reading: list[tuple[str, Tile]] = []
_changed = threading.Condition()


def _adjoin(one: Tile, other: Tile) -> bool:
    down = max(one.top, other.top) - min(one.bottom, other.bottom)
    across = max(one.left, other.left) - min(one.right, other.right)
    return max(down, across) < _SHARED_PIXELS


@contextmanager
def turn_at(href: str, tile: Tile) -> Iterator[None]:
    def free() -> bool:
        return not any(url == href and _adjoin(tile, other) for url, other in _reading)

    with _changed:
        _changed.wait_for(lambda: not storage.is_remote(href) or free())
        _reading.append((href, tile))
    try:
        yield
    finally:
        with _changed:
            _reading.remove((href, tile))
            _changed.notify_all()
