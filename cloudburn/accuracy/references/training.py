"""Training data as lazy class codes on a map's grid, with 255 where there is no label."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from cloudburn.accuracy.references.conventions import CLASS_COLUMNS, means_damage
from cloudburn.accuracy.references.on_grid import Chunks, placed, raster_values
from cloudburn.accuracy.references.raster_codes import class_codes, codes_present
from cloudburn.chunked.shapes import rasterise
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile, map_tiles
from cloudburn.errors import InputError, choose, warn
from cloudburn.grid import Grid
from cloudburn.imagery.rasters import is_raster
from cloudburn.inputs import vectors
from cloudburn.job import MethodOptions

_HELD_OUT_BLOCK = 32


@dataclass(frozen=True)
class Training:
    """Class codes to fit on, those held out, and their names."""

    fitting: da.Array
    held_out: da.Array | None
    names: dict[int, str]
    from_raster: bool

    def affected_codes(self, wanted: Sequence[str | int] | None) -> list[int]:
        """The classes that count as damage: the `wanted`, or those whose name says so."""
        codes = {name: code for code, name in self.names.items()}
        if wanted:
            return [codes[choose("class", str(name), codes)] for name in wanted]
        numbered = all(name.isdecimal() for name in codes)
        found = [code for name, code in codes.items() if means_damage(name)]
        if not found or (numbered and set(codes) != {"0", "1"}):
            raise InputError(
                f"Say which of the classes {', '.join(codes)} are damage, with --affected-classes."
            )
        return found


def _held_out_blocks(
    options: MethodOptions, held: bool, tile: Tile, codes: np.ndarray
) -> np.ndarray:
    rows, columns = (np.arange(s.start, s.stop) // _HELD_OUT_BLOCK for s in tile.window)
    draws = [
        np.random.default_rng([options.seed, row]).random(columns[-1] + 1)
        for row in range(rows[0], rows[-1] + 1)
    ]
    chosen = (np.array(draws) < options.holdout)[np.ix_(rows - rows[0], columns)]
    return np.where(chosen == held, codes, np.uint8(NOT_OBSERVED))


def _raster_training(source: Any, grid: Grid, chunks: Chunks, options: MethodOptions) -> Training:
    codes = class_codes(raster_values(source, "training data", grid, chunks), "training data")
    pixels = codes_present(codes)
    if len(pixels) > 2 and 2 * pixels.get(0, 0) > sum(pixels.values()):
        warn("Most of the training raster is 0, which was taken to mean no label.")
        codes = da.where(codes == 0, np.uint8(NOT_OBSERVED), codes)
        del pixels[0]
    names = {code: str(code) for code in pixels}
    if not options.holdout:
        return Training(codes, None, names, True)
    fitting, held_out = (
        map_tiles(partial(_held_out_blocks, options, held), codes, dtype=np.uint8)
        for held in (False, True)
    )
    return Training(fitting, held_out, names, True)


def _vector_training(source: Any, grid: Grid, chunks: Chunks, options: MethodOptions) -> Training:
    frame = placed(vectors.read_features(source, "training data"), grid, "training data")
    column = vectors.find_column(frame, options.class_field, CLASS_COLUMNS)
    if column is None:
        columns = ", ".join(vectors.columns_of(frame))
        raise InputError(
            f"Name the class column of the training data with --class-field: {columns}."
        )
    labels = vectors.labels_of(frame, column)
    spellings = {label.casefold(): label for label in sorted(labels, reverse=True) if label}
    ordered = sorted(spellings)
    if len(ordered) > 253:
        raise InputError(f"The training data has {len(ordered)} classes: is --class-field right?")
    numbered = all(name.isdecimal() and int(name) < 254 for name in ordered)
    code_of = {name: int(name) if numbered else n for n, name in enumerate(ordered, 1)}
    codes = np.array([code_of.get(label.casefold(), NOT_OBSERVED) for label in labels])
    # Shapes are ranked by place, so that the file's order does not change which are held out.
    by_place = np.lexsort(frame.bounds.to_numpy().round(1).T)
    held = np.zeros(len(codes), bool)
    random = np.random.default_rng(options.seed)
    if options.holdout:
        for code in code_of.values():
            members = random.permutation(by_place[codes[by_place] == code])
            count = max(round(options.holdout * members.size), 1)
            held[members[: min(count, members.size - 1)]] = True  # one stays to be fitted on
    shapes = frame.geometry.to_numpy()
    fitting, held_out = (
        rasterise(list(shapes[part]), codes[part].tolist(), grid, chunks, fill=NOT_OBSERVED)
        for part in (~held & (codes != NOT_OBSERVED), held)
    )
    names = {code: spellings[name] for name, code in sorted(code_of.items(), key=lambda e: e[1])}
    return Training(fitting, held_out if options.holdout else None, names, False)


def read_training(source: Any, grid: Grid, chunks: Chunks, options: MethodOptions) -> Training:
    """Classes from polygons, points or a raster. `holdout` keeps back whole shapes or blocks."""
    read = _raster_training if is_raster(source) else _vector_training
    training = read(source, grid, chunks, options)
    if len(training.names) < 2:
        found = ", ".join(training.names.values()) or "none"
        raise InputError(f"Training needs two classes in the mapped area, but found {found}.")
    return training
