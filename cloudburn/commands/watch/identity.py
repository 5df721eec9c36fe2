"""What makes two watches the same job."""

import os
import zlib
from typing import Any, NamedTuple

import numpy as np

from cloudburn import storage
from cloudburn.chunked.tiles import Tile, gather_tiles
from cloudburn.imagery.rasters import Raster, is_raster
from cloudburn.inputs.vectors import read_features
from cloudburn.job import Job
from cloudburn.job.files import read_toml
from cloudburn.pipeline.plan import digest

# These, and the reference's keys, change no look, so they may change between passes.
_FREE_KEYS = "until", "post", "during", "zones", "zone_field", "hotspots"
_FILE_KEYS = "aoi", "exclude", "training"
PROFILE_CONTENT = "the content of profile"


def content_of(source: str) -> str:
    """A digest that changes with a file's meaning, and not when it is only saved again."""
    if not is_raster(source):
        features = read_features(source, "file")
        return digest(features.to_wkb(hex=True).to_csv(), features.crs.to_epsg())
    raster = Raster(source, "file")
    return digest(raster.grid.bounds, gather_tiles(_checksum, raster.on(raster.grid)))


def _checksum(tile: Tile, values: np.ndarray) -> int:
    return zlib.crc32(values.tobytes())


class Identity(NamedTuple):
    """A job's settings, and a digest of each of its files."""

    settings: dict[str, Any]
    files: dict[str, str]

    @classmethod
    def of(cls, job: Job) -> "Identity":
        settings = {
            key: value
            for key, value in job.to_json().items()
            if key not in _FREE_KEYS and not key.startswith("reference")
        }
        paths = {key: getattr(job, key) for key in _FILE_KEYS if getattr(job, key)}
        files = {f"the content of {key}": content_of(path) for key, path in paths.items()}
        if job.profile and (storage.is_remote(job.profile) or os.path.isfile(job.profile)):
            files[PROFILE_CONTENT] = digest(read_toml(job.profile, "profile"))
        return cls(settings, files)
