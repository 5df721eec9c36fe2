"""The formula of each index, on plain arrays."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cloudburn.errors import InputError, choose

BANDS = ("blue", "green", "red", "nir", "swir16", "swir22")
Bands = Mapping[str, np.ndarray]

_TINY = 1e-9
_POLE_CAP = 1000.0  # three times the strictest seed threshold on BAI


def _normalised(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first - second) / (first + second + _TINY)


def _evi(nir: np.ndarray, red: np.ndarray, blue: np.ndarray) -> np.ndarray:
    return 2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1 + _TINY)


def _gemi(nir: np.ndarray, red: np.ndarray) -> np.ndarray:
    eta = (2 * (nir**2 - red**2) + 1.5 * nir + 0.5 * red) / (nir + red + 0.5)
    return eta * (1 - 0.25 * eta) - (red - 0.125) / np.maximum(1 - red, _TINY)


def _savi(nir: np.ndarray, red: np.ndarray) -> np.ndarray:
    return 1.5 * (nir - red) / (nir + red + 0.5)


def _msavi2(nir: np.ndarray, red: np.ndarray) -> np.ndarray:
    return (2 * nir + 1 - np.sqrt((2 * nir - 1) ** 2 + 8 * red)) / 2


def _nearness(char: tuple[float, float], first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return 1 / np.maximum((char[0] - first) ** 2 + (char[1] - second) ** 2, _TINY)


def _mirbi(swir16: np.ndarray, swir22: np.ndarray) -> np.ndarray:
    return 10 * swir22 - 9.8 * swir16 + 2


def _band(values: np.ndarray) -> np.ndarray:
    return values


def rdnbr_of(dnbr: np.ndarray, nbr_before: np.ndarray) -> np.ndarray:
    # Barren ground has an NBR near zero, which would throw this far past any real severity.
    return np.clip(dnbr / np.sqrt(np.maximum(np.abs(nbr_before), 0.001)), -10, 10)


def rbr_of(dnbr: np.ndarray, nbr_before: np.ndarray) -> np.ndarray:
    return np.clip(dnbr / (nbr_before + 1.001), -10, 10)


def _rdnbr(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return rdnbr_of(before - after, before)


def _rbr(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return rbr_of(before - after, before)


def _rise(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return after - before


def _needs_pre(name: str) -> InputError:
    return InputError(f"The index {name} compares two dates: give --pre as well.")


class Spectra(dict[str, np.ndarray]):
    """The bands of one date, which remember the indices worked out from them."""

    def __init__(self, bands: Bands) -> None:
        super().__init__(bands)
        self.known: dict[Hashable, np.ndarray] = {}

    def non_negative(self, band: str) -> np.ndarray:
        """Negative reflectance is over-corrected haze on dark ground: zero is the nearest truth."""
        if band not in self.known:
            values = self[band]
            clamp = band in BANDS and (values < 0).any()
            self.known[band] = np.maximum(values, 0) if clamp else values
        return self.known[band]


@dataclass(frozen=True)
class Index:
    """A formula, with the span that counts as grey levels 0 to 255 and the way damage moves it."""

    name: str
    bands: tuple[str, ...]
    formula: Callable[..., np.ndarray]
    value_range: tuple[float, float] = (-1.0, 1.0)
    damage_sign: int = -1
    limits: tuple[float, float] | None = None
    change: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    @property
    def base_name(self) -> str:
        """The name without its difference: "ndvi" for both ndvi and dndvi."""
        return self.name.removeprefix("d") if self.change else self.name

    @property
    def has_constants(self) -> bool:
        """Whether the formula means nothing unless the bands run from 0 to 1."""
        return self.formula not in (_normalised, _band)

    def of(self, bands: Bands) -> np.ndarray:
        """The index of one date, from plain arrays."""
        spectra = bands if isinstance(bands, Spectra) else Spectra(bands)
        if (key := (self.formula, self.bands)) not in spectra.known:
            with np.errstate(divide="ignore"):
                values = self.formula(*map(spectra.non_negative, self.bands))
            spectra.known[key] = np.clip(values, *self.limits) if self.limits else values
        return spectra.known[key]

    def evaluate(self, post: Bands, pre: Bands | None) -> np.ndarray:
        if self.change is None:
            return self.of(post)
        if pre is None:
            raise _needs_pre(self.name)
        return self.change(self.of(pre), self.of(post))

    def differenced(self) -> "Index":
        """The change between two dates, signed so that damage is positive."""
        half = (self.value_range[1] - self.value_range[0]) / 2
        change = _rise if self.damage_sign > 0 else np.subtract
        return replace(
            self, name=f"d{self.name}", value_range=(-half, half), damage_sign=1, change=change
        )

    def using(self, available: Collection[str]) -> "Index":
        """This index for a source with these layers: from reflectance, or else ready-made."""
        missing = [band for band in self.bands if band not in available]
        if not missing:
            return self
        if self.base_name in available:
            return replace(self, bands=(self.base_name,), formula=_band)
        raise InputError(
            f"The index {self.name} needs the band {' and '.join(missing)}, but the imagery has "
            f"only {', '.join(available) or 'other layers'}. Choose another index."
        )


def _nearness_to_char(name: str, bands: tuple[str, str], char: tuple[float, float]) -> Index:
    formula = partial(_nearness, char)
    return Index(name, bands, formula, (0.0, 500.0), damage_sign=1, limits=(0, _POLE_CAP))


_ONE_DATE = [
    Index("ndvi", ("nir", "red"), _normalised),
    Index("evi", ("nir", "red", "blue"), _evi, limits=(-2.5, 2.5)),
    Index("gemi", ("nir", "red"), _gemi, (0.0, 1.0), limits=(-2.5, 2.5)),
    Index("savi", ("nir", "red"), _savi),
    Index("msavi2", ("nir", "red"), _msavi2),
    Index("nbr", ("nir", "swir22"), _normalised),
    Index("nbr2", ("swir16", "swir22"), _normalised, (-0.5, 0.5)),
    _nearness_to_char("bai", ("nir", "red"), (0.06, 0.1)),
    _nearness_to_char("baim", ("nir", "swir22"), (0.05, 0.2)),
    _nearness_to_char("baim-short", ("nir", "swir16"), (0.05, 0.2)),
    Index("mirbi", ("swir16", "swir22"), _mirbi, (0.0, 3.0), damage_sign=1),
    # Losing the leaves darkens the near infrared and brightens every other band.
    *(Index(b, (b,), _band, (0.0, 0.6), damage_sign=-1 if b == "nir" else 1) for b in BANDS),
]
INDICES = {index.name: index for one in _ONE_DATE for index in (one, one.differenced())}
INDICES["rdnbr"] = replace(INDICES["dnbr"], name="rdnbr", value_range=(-2.0, 2.0), change=_rdnbr)
INDICES["rbr"] = replace(INDICES["dnbr"], name="rbr", change=_rbr)


def find(name: str, *, two_dates: bool = False) -> Index:
    """Look up an index by its name.

    Parameters
    ----------
    name : str
        A key of `INDICES`, in any case.
    two_dates : bool
        Whether there are two dates. The name of a one-date index then means its change.

    Returns
    -------
    Index
        Its bands, formula and range.
    """
    index = INDICES[choose("index", name, INDICES)]
    if index.change is None:
        return index.differenced() if two_dates else index
    if not two_dates:
        raise _needs_pre(index.name)
    return index
