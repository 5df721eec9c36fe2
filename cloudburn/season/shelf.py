"""Where a season keeps its looks, and what it found in them."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from cloudburn import storage
from cloudburn.chunked.layers import Layer
from cloudburn.chunked.tiles import NOT_OBSERVED

NO_DATE = -1
NO_VALUE = -32768
_EPOCH = date(1970, 1, 1).toordinal()
_ZERO_FILLED = ("quality", "part", "side", "rejected", "withdrawn", "flags")


def day_number(day: date) -> int:
    """Days since 1970, as every layer of dates counts them."""
    return day.toordinal() - _EPOCH


def day_of(number: int) -> date:
    return date.fromordinal(int(number) + _EPOCH)


def fill_of(name: str, dtype: str) -> float:
    """What a layer holds where it has nothing to say."""
    if name in _ZERO_FILLED or dtype == "bool":
        return 0
    return {"uint8": NOT_OBSERVED, "int16": NO_VALUE, "int32": NO_DATE}.get(dtype, np.nan)


@dataclass(frozen=True)
class Shelf:
    """The address of a season's state, and the layout of its layers. It travels to workers."""

    url: str
    shape: tuple[int, int]
    chunk: int

    def layer(self, folder: str, name: str, dtype: str) -> Layer:
        url = storage.join(self.url, folder, name)
        return Layer(url, self.shape, self.chunk, dtype, fill_of(name, dtype))

    def keep_only(self, kind: str, folders: set[str]) -> None:
        """Delete the other folders of a kind, such as those that a killed run left."""
        for name in storage.names_in(storage.join(self.url, kind)):
            if f"{kind}/{name}" not in folders:
                storage.remove(storage.join(self.url, kind, name))
