"""Maps drawn in a test, with no imagery and no method, for the steps that follow a map."""

from dataclasses import replace

import dask.array as da
import numpy as np

import cloudburn as cb
from cloudburn.chunked.tiles import regular_chunks, tiles_of
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import INSIDE
from cloudburn.classify.mapping import Mapped
from cloudburn.classify.methods.interface import Verdicts, described
from cloudburn.errors import collecting_warnings
from cloudburn.inputs.dates import Dates
from cloudburn.outputs.report.previews import Quicklooks
from cloudburn.pipeline.measure import Overlays, measure
from cloudburn.pipeline.write import Origin, write
from tests.support.scenes import utm_grid

REASONS = {1: "it has no char", 20: "the fields around it changed too"}
DAY = np.datetime64("2022-07-22").item()


class Drawn:
    """`affected` on a grid of its shape, published in `folder`."""

    def __init__(self, folder, affected, *, chunk=32, grid=None, flags=0, **layers):
        self.out, self.grid = str(folder / "out"), grid or utm_grid(*affected.shape)
        tiles = tiles_of(regular_chunks(affected.shape, chunk))
        published = {name: f"{self.out}/map.zarr/{name}" for name in ("affected", *layers)}
        self.work = Workspace(f"{folder}/work", self.grid, chunk, tiles, published)
        whole = slice(0, affected.shape[0]), slice(0, affected.shape[1])
        self.pictures = Quicklooks(f"{folder}/looks", affected.shape, ("nir",), tiles, whole)
        layers = {"affected": affected.astype(np.uint8), **layers}
        kept = {k: described(self.work.keep(k, self.lazy(v)), {}) for k, v in layers.items()}
        details = {"name": "drawn", "index": "dnbr", "signal": "nothing", "filter": "mean"}
        flags = np.full(affected.shape, INSIDE | flags, np.uint8)
        self.mapped = Mapped(kept, self.lazy(flags), details)

    def lazy(self, values):
        return da.from_array(values, self.work.chunks)

    def judged(self, confidence, rejected):
        layers = (self.lazy(values.astype(np.uint8)) for values in (confidence, rejected))
        self.mapped = replace(self.mapped, verdicts=Verdicts(*layers, REASONS))
        return self

    def write(self, *, fires=None, figures=(), may_overstate=False, **settings):
        job, dates = cb.Job(catalog="scenes", out=self.out, **settings), Dates(DAY, DAY)
        origin = Origin(job, {}, dates, dates, [], self.pictures)
        mapped = replace(self.mapped, may_overstate=may_overstate)
        with collecting_warnings() as warnings:
            mapped, measures = measure(mapped, Overlays(), self.work, fires)
            measures = replace(measures, figures={**measures.figures, **dict(figures)})
            return cb.Result(
                self.out, write(mapped, measures, origin, self.work, warnings, self.out)
            )


def page_of(result):
    with open(f"{result.out}/report.html", encoding="utf-8") as file:
        return file.read()
