"""What a run returns."""

import os
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import xarray as xr

from cloudburn import storage
from cloudburn.chunked.tiles import NOT_OBSERVED, tiles_of
from cloudburn.errors import InputError, choose
from cloudburn.grid import Grid
from cloudburn.job import location
from cloudburn.outputs.data import store
from cloudburn.outputs.report import colours, figures, wording
from cloudburn.outputs.report.templating import render
from cloudburn.outputs.report.views import View, thumbnails
from cloudburn.runtime.destination import REPORT
from cloudburn.runtime.staged_store import STORE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Result:
    """A finished output folder, as `run` and `open_result` return it.

    A notebook shows it as a small map with its hectares and warnings.

    Attributes
    ----------
    out : str
        The folder's path or URL.
    report : dict
        The content of report.json.
    resumed_chunks : int
        How many chunks an interrupted run had done already.
    affected_ha : float
        The burned or mined area, in hectares.
    warnings : list of str
        What limits the map.
    dataset : xarray.Dataset
        The layers of map.zarr, lazily.
    perimeters, rejected : geopandas.GeoDataFrame
        The scars that were kept, and those that were turned down.
    """

    out: str
    report: dict[str, Any]
    resumed_chunks: int = 0

    @property
    def affected_ha(self) -> float:
        """The burned or mined area, in hectares."""
        return self.report["affected_ha"]

    @property
    def warnings(self) -> list[str]:
        """What limits the map. Read them before quoting its area."""
        return self.report["warnings"]

    @cached_property
    def dataset(self) -> xr.Dataset:
        """map.zarr, lazily. Class layers are uint8, in which 255 is not observed."""
        return store.open_map(storage.join(self.out, STORE))

    @cached_property
    def perimeters(self) -> gpd.GeoDataFrame:
        """One row for each scar, largest first."""
        return self._vectors("perimeters")

    @cached_property
    def rejected(self) -> gpd.GeoDataFrame | None:
        """The scars that were turned down, with a `reason`. None if nothing judged the scars."""
        return self._vectors("rejected") if "rejected" in self.report else None

    def _vectors(self, layer: str) -> gpd.GeoDataFrame:
        name = f"{layer}.{self.report['job'].get('perimeters', 'gpkg')}"
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, name)
            copy.write_bytes(storage.read_bytes(storage.join(self.out, name)))
            return gpd.read_file(copy, layer=0)

    def _thumbnail(self, layer: str) -> tuple[np.ndarray, View]:
        values = self.dataset[choose("layer", layer, map(str, self.dataset.data_vars))].data
        view = View.around(None, values.shape)
        return thumbnails(view, {layer: values}, tiles_of(values.chunks))[layer], view

    def plot(self, layer: str = "affected", ax: "Axes | None" = None) -> "Axes":
        """Draw a layer at screen size, with the scars' outline.

        Parameters
        ----------
        layer : str
            A layer of `dataset`, such as ``"severity"``, ``"cbi"`` or ``"burn_date"``.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, in the coordinates of the map's CRS.
        """
        from matplotlib import dates, pyplot
        from matplotlib.colors import to_rgb
        from matplotlib.patches import Patch

        ax = ax or pyplot.subplots(figsize=(8, 6.5), layout="constrained")[1]
        values, _ = self._thumbnail(layer)
        left, bottom, right, top = Grid.of(self.dataset).bounds
        placing: dict[str, Any] = {"extent": (left, right, bottom, top), "interpolation": "nearest"}
        if layer in ("affected", "severity"):
            classes = colours.STATES
            if layer == "severity":
                names = self.dataset[layer].attrs["class_names"]
                classes = colours.severity_classes({int(k): name for k, name in names.items()})
            palette = np.array([to_rgb(classes.get(code, "w")[0]) for code in range(256)])
            ax.imshow(palette[values], **placing)
            shown = [classes[code] for code in np.unique(values)]
            ax.legend(handles=[Patch(fc=colour, ec="grey", label=name) for colour, name in shown])
        elif values.dtype.kind == "M":
            days = np.where(np.isnat(values), np.nan, dates.date2num(values))
            ticks = dates.AutoDateLocator()
            image = ax.imshow(days, cmap="plasma", **placing)
            bar: dict[str, Any] = {"ticks": ticks, "format": dates.ConciseDateFormatter(ticks)}
            ax.figure.colorbar(image, ax=ax, label=wording.words(layer), shrink=0.7, **bar)
        else:
            known = (
                np.where(values == NOT_OBSERVED, np.nan, values)
                if values.dtype == np.uint8
                else values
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
    """Open the result of an earlier run or watch.

    Parameters
    ----------
    out : str or path
        Its output folder, on disk or on S3.

    Returns
    -------
    Result
        The report is read at once, and the layers and perimeters on first use.

    Raises
    ------
    InputError
        If the folder holds no finished result, or one from a later cloudburn.
    """
    url = location(out)
    report = storage.read_json(storage.join(url, REPORT))
    if report is None:
        raise InputError(f"{url} holds no finished result: it has no {REPORT}.")
    store.check_version(report.get("format_version"), store.FORMAT_VERSION, url)
    return Result(url, report)
