"""Small chunks that this process has lately fetched from, or sent to, an object store.

Several passes read each mask, and masks compress well, so a little memory saves most requests.
"""

import threading

from cachetools import LRUCache

CACHE_BYTES = 192 * 2**20
_chunks: LRUCache[tuple[str, str], bytes] = LRUCache(CACHE_BYTES, getsizeof=len)
_lock = threading.Lock()


def recall(edition: str, url: str) -> bytes | None:
    with _lock:
        return _chunks.get((edition, url))


def remember(edition: str, url: str, content: bytes) -> None:
    with _lock:
        if len(content) <= _chunks.maxsize:
            _chunks[edition, url] = content
