"""Which chunks a stage has finished: a small file for each, holding that chunk's summary."""

import base64
import json
import os
import re
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from cloudburn import storage
from cloudburn.chunked.tiles import Tile
from cloudburn.redaction import redact_all

FOLDER = "done"
_PART, _LONGEST_PACKED = 200, 600  # S3 allows keys of 1,024 bytes, and MinIO parts of 255


def label_of(tile: Tile, version: str = "") -> str:
    """A checkpoint's name. With a `version` of its inputs, it counts only while those last."""
    return f"{tile.row}.{tile.column}" + (f"@{version}" if version else "")


class Census(NamedTuple):
    """Whether a folder holds finished work, its checkpoints, and those that name a version."""

    has_work: bool
    checkpoints: int
    versioned: int


def census(url: str) -> Census:
    paths = [path for path in storage.listing(url) if storage.PARTIAL not in path]
    checkpoints = [path.partition(f"/{FOLDER}/")[2] for path in paths if f"/{FOLDER}/" in path]
    has_work = bool(checkpoints) or any(re.search(r"/\d+\.\d+$", path) for path in paths)
    return Census(has_work, len(checkpoints), sum("@" in checkpoint for checkpoint in checkpoints))


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints of one stage.

    On an object store the summary is packed into the checkpoint's name, so that resuming takes
    a listing, and no request for each chunk.
    """

    folder: str

    def listed(self) -> dict[str, str]:
        """Each checkpoint's address, by its label."""
        files = storage.listing(self.folder).items()  # a power cut can leave one empty
        paths = [path for path, file in files if file.size and storage.PARTIAL not in path]
        return {path[1:].partition("=")[0]: self.folder + path for path in paths}

    def prepare(self) -> None:
        if not storage.is_remote(self.folder):
            with storage.writing(self.folder):
                os.makedirs(self.folder, exist_ok=True)

    def write(self, label: str, summary: Any) -> None:
        content = json.dumps(redact_all(summary), separators=(",", ":")).encode()
        if storage.is_remote(self.folder):
            packed = base64.b64encode(zlib.compress(content), b"-_").decode()
            if len(packed) <= _LONGEST_PACKED:
                label += "=" + "/".join(re.findall(f".{{1,{_PART}}}", packed))
        storage.write_bytes(storage.join(self.folder, label), content)

    def summary(self, url: str) -> Any:
        packed = url.removeprefix(self.folder).partition("=")[2].replace("/", "")
        if packed:
            return json.loads(zlib.decompress(base64.b64decode(packed, b"-_")))
        return json.loads(storage.read_bytes(url))
