"""What a few patches of a file's pixels tell of how it is stored."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from rasterio import DatasetReader
from rasterio.windows import Window

_PATCH = 16  # pixels
ABOVE_ANY_REFLECTANCE = 2


def _patches(file: DatasetReader, band: int) -> Iterator[np.ndarray]:
    """The values of up to 25 patches, from the middle outwards, less zeros and fill."""
    for down, across in itertools.product((0.5, 0.3, 0.7, 0.1, 0.9), repeat=2):
        window = Window(int(across * file.width), int(down * file.height), _PATCH, _PATCH)
        values = file.read(band, window=window, masked=True).compressed()
        values = values[np.isfinite(values) & (values != 0)]
        # The product's fill, if it is not declared, is one value all over the patch.
        if np.unique(values).size > 1:
            yield values


def holds_stored_numbers(file: DatasetReader, band: int) -> bool:
    """Whether a band awaits scaling. Exports often hold the product's integers as floats."""
    if np.dtype(file.dtypes[band - 1]).kind != "f":
        return True
    values = next(_patches(file, band), None)
    return values is not None and bool(np.median(np.unique(abs(values))) > ABOVE_ANY_REFLECTANCE)


def largest_scale(file: DatasetReader, band: int, scales: Sequence[float]) -> float:
    """The largest of the scales that leaves the bright ground a reflectance, or else the least."""
    values = np.concatenate([np.zeros(1), *_patches(file, band)])
    bright = np.quantile(values, 0.9)
    return max((s for s in scales if s * bright <= ABOVE_ANY_REFLECTANCE), default=min(scales))


def lies_below(file: DatasetReader, band: int, stored_zero: float) -> bool:
    """Whether more ground lies further below a reflectance of 0 than noise can put there."""
    values = np.concatenate([np.empty(0), *_patches(file, band)])
    return bool(values.size and np.mean(values < 0.8 * stored_zero) > 0.05)
