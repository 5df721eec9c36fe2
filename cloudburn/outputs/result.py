"""What a run returns."""

import os
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr

from cloudburn import storage
from cloudburn.chunked.tiles import NOT_OBSERVED, tiles_of
from cloudburn.errors import InputError
from cloudburn.grid import Grid
from cloudburn.job import location
from cloudburn.outputs.data import store
from cloudburn.outputs.report import colours, figures, wording
from cloudburn.outputs.report.templating import render
from cloudburn.outputs.report.views import View, thumbnails
from cloudburn.runtime.destination import REPORT


@dataclass(frozen=True, repr=False)
class Result:
    """A finished output folder. `resumed_chunks` counts what an interrupted run had done."""

    out: str
    report: dict[str, Any]
    resumed_chunks: int = 0

    @property
    def affected_ha(self) -> float:
        return self.report["affected_ha"]

    @property
    def warnings(self) -> list[str]:
        return self.report["warnings"]

    @cached_property
    def dataset(self) -> xr.Dataset:
        """map.zarr, lazily."""
        return store.open_map(storage.join(self.out, "map.zarr"))

    @cached_property
    def perimeters(self) -> gpd.GeoDataFrame:
        """One row for each scar, largest first."""
        name = f"perimeters.{self.report['job'].get('perimeters', 'gpkg')}"
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, name)
            copy.write_bytes(storage.read_bytes(storage.join(self.out, name)))
            return gpd.read_file(copy, layer=0)

    def _thumbnail(self, layer: str) -> tuple[np.ndarray, View]:
        values = self.dataset[layer].data
        view = View.around(None, values.shape)
        return thumbnails(view, {layer: values}, tiles_of(values.chunks))[layer], view

    def plot(self, layer: str = "affected", ax: Any = None) -> Any:
        """Draw a layer at screen size with the scars' outline, and return the Matplotlib axes."""
        from matplotlib import pyplot
        from matplotlib.colors import to_rgb
        from matplotlib.patches import Patch

        ax = ax or pyplot.subplots(figsize=(8, 6.5), layout="constrained")[1]
        values, _ = self._thumbnail(layer)
        left, bottom, right, top = Grid.of(self.dataset).bounds
        placing = {"extent": (left, right, bottom, top), "interpolation": "nearest"}
        if layer in ("affected", "severity"):
            classes = colours.STATES
            if layer == "severity":
                names = self.dataset[layer].attrs["class_names"]
                classes = colours.severity_classes({int(k): name for k, name in names.items()})
            palette = np.array([to_rgb(classes.get(code, "w")[0]) for code in range(256)])
            ax.imshow(palette[values], **placing)
            shown = [classes[code] for code in np.unique(values)]
            ax.legend(handles=[Patch(fc=colour, ec="grey", label=name) for colour, name in shown])
        else:
            known = (
                np.where(values == NOT_OBSERVED, np.nan, values) if layer == "classes" else values
            )
            ax.figure.colorbar(ax.imshow(known, **placing), ax=ax, label=layer, shrink=0.7)
        if len(self.perimeters):
            outlines = self.perimeters.head(1000).to_crs(self.dataset.rio.crs).boundary
            outlines.plot(ax=ax, color="black", linewidth=0.5, aspect=None)
        ax.locator_params(nbins=4)
        ax.set_title(f"{wording.hectares(self.affected_ha)} ha affected")
        return ax

    def __repr__(self) -> str:
        size = wording.hectares(self.affected_ha)
        return (
            f"<cloudburn.Result: {size} ha affected, {len(self.warnings)} warnings, in {self.out}>"
        )

    def _repr_html_(self) -> str:
        picture = figures.class_figure("Affected", *self._thumbnail("affected"), colours.STATES)
        pixel_ha = Grid.from_json(self.report["grid"]).central_hectares
        headline = wording.rounded_hectares(self.affected_ha, pixel_ha)
        return render("summary.html", report=self.report, headline=headline, picture=picture.source)


def open_result(out: str | os.PathLike[str]) -> Result:
    """The result of an earlier run."""
    url = location(out)
    report = storage.read_json(storage.join(url, REPORT))
    if report is None:
        raise InputError(f"{url} holds no finished result: it has no {REPORT}.")
    store.check_version(report.get("format_version"), store.FORMAT_VERSION, url)
    return Result(url, report)
