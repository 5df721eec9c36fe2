"""The time steps of a user's own cube, as scenes.

Each step is described as a STAC item, so that bands, quality layers, scales and offsets are
recognised by the same profiles, and chosen by the same filters, as a catalog's.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import xarray as xr

from cloudburn import storage
from cloudburn.catalog import ready_indices
from cloudburn.catalog.item_assets import Item
from cloudburn.catalog.probes import ABOVE_ANY_REFLECTANCE
from cloudburn.catalog.products import product_of, spelled
from cloudburn.catalog.profiles import generic, profiles
from cloudburn.catalog.scenes import Asset, Scene
from cloudburn.catalog.search import Source
from cloudburn.catalog.unreadable import OnUnreadable
from cloudburn.errors import InputError
from cloudburn.grid import Grid
from cloudburn.imagery.opening import ArrayAsset
from cloudburn.imagery.own_cubes import BAND_TABLE, as_own_cube, open_cube
from cloudburn.imagery.reflectance import ALREADY_MASKED
from cloudburn.imagery.stack import MASKED
from cloudburn.imagery.time_axis import BOUNDS, SPAN, is_as_read
from cloudburn.inputs.area import Area
from cloudburn.inputs.arrays import NODATA_KEYS
from cloudburn.inputs.dates import Dates
from cloudburn.job import CUBE, Job
from cloudburn.redaction import redact

_REPACKED = "cube"  # a collection that no profile has
_SAMPLED_SIDE = 64


def _stated_by_stackstac(variable: xr.DataArray) -> Item:
    """The items' scale, offset and nodata, which stackstac may or may not have applied."""
    table = variable.attrs.get(BAND_TABLE)
    table = table[0] if isinstance(table, list) and table else table
    return table if isinstance(table, dict) else {}


def _stated(variable: xr.DataArray) -> Item:
    """A variable's scale, offset and nodata, under STAC's names."""
    names = {"scale_factor": "scale", "add_offset": "offset"} | dict.fromkeys(NODATA_KEYS, "nodata")
    own = {names[key]: v for key, v in variable.attrs.items() if key in names and v is not None}
    own = {"offset": 0} | own if "scale" in own else own
    return _stated_by_stackstac(variable) | {key: float(np.ravel(v)[0]) for key, v in own.items()}


def _samples(variable: xr.DataArray) -> Iterator[xr.DataArray]:
    """Ever larger parts, since the first may be empty."""
    rows, columns = variable.shape[1:]
    middle = (slice(size // 2, size // 2 + _SAMPLED_SIDE) for size in (rows, columns))
    yield from variable[(slice(None), *middle)]
    yield from variable[:, :: rows // _SAMPLED_SIDE + 1, :: columns // _SAMPLED_SIDE + 1]


def _holds_stored_numbers(variable: xr.DataArray) -> bool:
    """Whether a band is yet to be scaled. Of floats, only the values can tell."""
    if variable.dtype.kind != "f" or "scale_factor" in variable.attrs:
        return True
    for part in _samples(variable):
        values = part.values
        values = values[(values > 0) & (values != _stated(variable).get("nodata"))]
        if values.size:
            return bool(np.median(values) > ABOVE_ANY_REFLECTANCE)
    return False


def _collection_by_quality(names: list[str]) -> str | None:
    """odc-stac keeps no scale, and may rename the bands. The quality layer tells the product."""
    for profile in profiles().values():
        if profile.collections and any(spelled(rule.assets, names) for rule in profile.quality):
            return profile.collections[0]
    return None


def _revision(catalog: str | xr.Dataset | xr.DataArray) -> str:
    """Changes with the pixels, so that no run resumes from another cube's chunks."""
    if not isinstance(catalog, str):
        return dask.base.tokenize(catalog)
    listable = catalog.startswith("s3://") or not storage.is_remote(catalog)
    return dask.base.tokenize(sorted(storage.listing(catalog).items()) if listable else catalog)


class CubeSource(Source):
    """A `Source` whose scenes' assets are planes of the job's cube."""

    def __init__(
        self, job: Job, area: Area | None, on_unreadable: OnUnreadable | None = None
    ) -> None:
        in_file = isinstance(job.catalog, str)
        self._place = job.catalog if in_file else "cube"
        given = open_cube(job.catalog) if in_file else job.catalog
        self._cube, self._grid = as_own_cube(given)
        self._masked = MASKED in given.attrs
        self._revision, self._names = _revision(job.catalog), [*map(str, self._cube.data_vars)]
        # A composite's step is labelled with its first day.
        self._days = product_of(self._names, [os.path.basename(self._place)]).download.days
        band = self._cube[self._telling_band(job)]
        self._loaded = is_as_read(band)
        self._unscaled = not self._loaded and _holds_stored_numbers(band)
        self._collection = job.collection
        if self._unscaled and (job.scale or "scale_factor" in band.attrs):
            # Someone has packed these numbers, so the ids no longer tell their offset.
            self._collection = job.collection or _REPACKED
        elif self._unscaled and not (job.collection or "scale" in _stated(band)):
            self._collection = _collection_by_quality(self._names) or _REPACKED
        elif not self._unscaled and not _stated_by_stackstac(band):
            job = job.replace(scale=job.scale or 1, offset=job.offset or 0)
        super().__init__(job.replace(catalog=self._place, collection=None), area, on_unreadable)
        self.name = redact(self._place) if in_file else CUBE

    def _telling_band(self, job: Job) -> str:
        """A band whose values show how the cube is scaled."""
        known = product_of(self._names).bands_among(self._names)
        known |= {str(self._cube[name].attrs.get("common_name")): name for name in self._names}
        known |= {name: key for name, key in (job.assets or {}).items() if key in self._names}
        wanted = ("nir", "nir08", *generic().bands)
        return next((known[name] for name in wanted if name in known), self._names[0])

    def _properties(self, step: int) -> Item:
        """stackstac keeps the items' properties as coordinates."""
        properties: Item = {}
        for name, coordinate in self._cube.coords.items():
            if coordinate.dims in ((), ("time",)) and coordinate.dtype.kind != "M":
                cell = coordinate.values[step] if coordinate.ndim else coordinate
                value = np.asarray(cell).tolist()
                if isinstance(value, str | int | float) and not pd.isna(value):
                    properties[str(name)] = value
        for name, key in zip(SPAN, ("start_datetime", "end_datetime"), strict=True):
            if name in self._cube.coords and self._cube[name].dims == ("time",):
                properties[key] = f"{np.datetime_as_string(self._cube[name].values[step], 's')}Z"
        start = self._cube["time"].values[step]
        if self._days > 1 and "end_datetime" not in properties:
            last_day = start.astype("datetime64[D]") + np.timedelta64(self._days - 1, "D")
            properties["end_datetime"] = f"{last_day}T23:59:59Z"
        time = np.datetime_as_string(start, "s")
        kept = {k: v for k, v in properties.items() if not k.startswith(("proj:", "raster:"))}
        return kept | {"datetime": f"{time}Z", "cube:step": step}

    def _items(self, dates: Dates) -> list[Item]:
        assets = {
            name: {
                "href": name,
                BAND_TABLE: [_stated(self._cube[name])],
                "eo:bands": [{"common_name": self._cube[name].attrs.get("common_name")}],
            }
            for name in self._names
        }
        items: dict[str, Item] = {}
        for step in range(self._cube.sizes["time"]):
            properties = self._properties(step)
            name = str(properties.get("id") or properties["datetime"].removesuffix("T00:00:00Z"))
            name = f"{name} ({step})" if name in items else name
            items[name] = {"id": name, "properties": properties, "assets": assets}
        return [item | {"collection": self._collection} for item in items.values()]

    def check_size(self) -> None:
        """A cube needs no search, and its grid is checked when it is chosen."""

    def _plane(self, asset: Asset, step: int) -> ArrayAsset:
        return ArrayAsset(
            f"{self._place}#{asset.href}[{step}]",
            scale=1.0 if asset.scale is None else asset.scale,
            offset=asset.offset or 0.0,
            name=asset.name,
            fill=asset.fill,
            search=self._id,
            variable=self._cube[asset.href].variable,
            step=step,
            grid=self._grid,
        )

    def _band(self, asset: Asset, step: int) -> ArrayAsset:
        if not self._unscaled:
            # stackstac has applied what the items state, which a provider's rule may correct.
            variable = self._cube[asset.href]
            applied = _stated_by_stackstac(variable)
            scale, offset = applied.get("scale", 1), applied.get("offset", 0)
            factor = (self.job.scale or scale) / scale
            fill = _stated(variable).get("nodata") if self.job.nodata is None else self.job.nodata
            fill = math.nan if fill is None else float(fill) * scale + offset
            stated = offset if asset.offset is None else asset.offset
            asset = replace(asset, scale=factor, offset=stated - offset * factor, fill=fill)
        return self._plane(asset, step)

    def _step_grid(self, step: int) -> Grid:
        """The part of the grid that can hold data, which keeps a loaded region's graph sparse."""
        if not self._loaded:
            return self._grid
        west, south, east, north = (float(self._cube[name][step]) for name in BOUNDS)
        (left, top), (right, bottom) = (
            ~self._grid.transform @ p for p in ((west, north), (east, south))
        )
        rows = slice(max(math.floor(top), 0), min(math.ceil(bottom), self._grid.shape[0]))
        columns = slice(max(math.floor(left), 0), min(math.ceil(right), self._grid.shape[1]))
        on_grid = rows.start < rows.stop and columns.start < columns.stop
        return self._grid.window(rows, columns) if on_grid else self._grid

    def _own_scale(self, asset: Asset, scene_id: str) -> float | None:
        return None if _holds_stored_numbers(self._cube[asset.href]) else 1.0

    def _on_the_cube(self, scene: Scene) -> Scene:
        step = (scene.item or {})["properties"]["cube:step"]
        quality = scene.quality
        if quality:
            quality = self._plane(quality[0], step), quality[1]
        elif self._masked:
            quality = Asset(self._place, name="the cube's own gaps"), ALREADY_MASKED
        if self._unscaled:
            scene = ready_indices.with_scaled_indices(scene, self._user.values, self._own_scale)
        return replace(
            scene,
            bands={name: self._band(asset, step) for name, asset in scene.bands.items()},
            quality=quality,
            day_of_year=scene.day_of_year and self._plane(scene.day_of_year, step),
            grid=self._step_grid(step),
            revision=self._revision,
        )

    def _ready_to_read(self, scenes: list[Scene]) -> list[Scene]:
        if not scenes[0].bands:
            raise InputError(
                f"No variable of {self.name} is a known band. Say which is which, as in "
                f"--assets nir=NAME,swir22=NAME. It has {', '.join(self._names)}."
            )
        return [self._on_the_cube(scene) for scene in scenes]
