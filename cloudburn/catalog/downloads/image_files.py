"""The header of a user's image file, and the band and date of each of its layers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import NamedTuple, TypeVar

import numpy as np
from rasterio import DatasetReader

from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.downloads.file_names import Vocabulary
from cloudburn.catalog.products import stack_order
from cloudburn.catalog.scenes import Asset
from cloudburn.errors import InputError, choose
from cloudburn.grid import Grid
from cloudburn.inputs.dated_names import dates_in
from cloudburn.inputs.dates import Dates
from cloudburn.redaction import redact

_SKIP = ("-", "_", "skip", "none")
T = TypeVar("T")


@dataclass(frozen=True)
class ImageFile:
    """`names` are the file's own and its folders', the nearest first. The user gave the rest."""

    href: str
    names: tuple[str, ...]
    dates: Dates | None = None
    bands: Sequence[str] | None = None

    @property
    def shown(self) -> str:
        return redact(self.href)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.names[0]).stem


class Header(NamedTuple):
    grid: Grid
    bounds: tuple[float, ...]
    descriptions: tuple[str | None, ...]
    dtypes: tuple[str, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    tags: tuple[str, ...]

    @classmethod
    def of(cls, file: DatasetReader) -> "Header":
        tags = tuple(f"{key}={value}" for key, value in (file.tags() | file.tags(1)).items())
        bands = file.descriptions, file.dtypes, file.scales, file.offsets
        return cls(Grid.of_file(file), tuple(file.bounds), *bands, tags)


class LayerOrigin(NamedTuple):
    """What one product's layers have in common. `scene` tells them apart in a stack of many."""

    folder: str
    name: str  # less the band's
    scene: str = ""


@dataclass(frozen=True)
class ImageLayer:
    """One band of a file."""

    file: ImageFile
    header: Header = field(repr=False)
    number: int
    label: str
    origin: LayerOrigin

    @property
    def names(self) -> tuple[str, ...]:
        """What can tell of its date and its product, the most telling first."""
        description = self.header.descriptions[self.number - 1] or ""
        return (description, *self.file.names) if dates_in(description) else self.file.names

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.header.dtypes[self.number - 1])

    def probe(self, question: Callable[[DatasetReader, int], T]) -> T:
        """Put a question to a sample of the layer's pixels."""
        return with_dataset(
            Asset(self.file.href), lambda f: question(f, self.number), self.file.stem
        )


def origin_of(file: ImageFile, vocabulary: Vocabulary) -> LayerOrigin:
    return LayerOrigin(file.shown.rpartition("/")[0], vocabulary.in_file_name(file.stem)[1])


def _labels(file: ImageFile, header: Header, vocabulary: Vocabulary) -> list[str | None]:
    """From the job, else the file's band descriptions, else its name or its product's order."""
    count = len(header.descriptions)
    own = [vocabulary.in_description(text or "") for text in header.descriptions]
    # Copernicus Browser can add a mask as a second band.
    if not any(own) and (count == 1 or (count == 2 and "(Raw)" in file.stem)):
        own[0] = vocabulary.in_file_name(file.stem)[0]
    bands = file.bands or (None if any(own) else stack_order(file.stem, count))
    # The names are for stacks. A file of one band beside them, such as a dNBR, goes by its own.
    if bands is None or (count == 1 and len(bands) > 1):
        return own
    if len(bands) != count:
        raise InputError(
            f"{file.shown} has {count} bands, but {len(bands)} are named. Name each in order, "
            "with - for one to skip. Where files differ, list each under [[images]] in a job file."
        )

    def label_of(name: str) -> str:
        return vocabulary.in_description(name) or choose("band", name, vocabulary.names)

    return [None if name.lower() in _SKIP else label_of(name) for name in bands]


def layers_of(file: ImageFile, header: Header, vocabulary: Vocabulary) -> list[ImageLayer]:
    """The bands of a file that have a known name."""
    origin = origin_of(file, vocabulary)
    labels = _labels(file, header, vocabulary)
    if sum(map(bool, labels)) > 1:
        origin = origin._replace(name=file.stem)  # in the name of a stack, B2 can be a tile
    layers = []
    for number, (label, text) in enumerate(zip(labels, header.descriptions, strict=True), 1):
        if label:
            # A stack of several scenes names each in its descriptions.
            scene = text.rpartition(label)[0] if text and dates_in(text) else ""
            layers.append(ImageLayer(file, header, number, label, origin._replace(scene=scene)))
    return layers
