"""What a method needs worked out from each pixel's bands, before it sees the region."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cloudburn import indices
from cloudburn.classify.settings import MapSettings
from cloudburn.indices import INDICES, Bands, Index

DAY = "day"
"""Beside its bands, a date has this plane: when each pixel was seen, in days since 1970.

It is float32, and NaN where that is not known.
"""

Evidence = Callable[[Bands, Bands | None], Mapping[str, np.ndarray]]
"""`evidence(post, pre)` gives the `flags` and any further layers, of arrays of any one shape."""

# The formulas' temporaries then stay in the cache. With less, threads queue for Python's lock.
_STRIP_PIXELS = 2**18


class Feature(NamedTuple):
    """An index of the later date, of the change, or (`before`) of the earlier date."""

    formula: Index
    before: bool = False

    @property
    def name(self) -> str:
        return f"{self.formula.name}-before" if self.before else self.formula.name

    def evaluate(self, post: Bands, pre: Bands | None) -> np.ndarray:
        return self.formula.of(pre) if self.before and pre else self.formula.evaluate(post, pre)


@dataclass(frozen=True)
class Needs:
    """The main index, the classifier's features, what severity takes, and the per-pixel evidence.

    `evidence_layers` gives the type of each layer that `evidence` returns beside the flags.
    Flags are cleared where the index is NaN, unless the evidence `sees_past_gaps` in the earlier
    date, and then clears them itself.
    """

    index: Index
    description: str
    features: tuple[Feature, ...] = ()
    severity: tuple[Feature, ...] = ()
    evidence: Evidence | None = None
    evidence_bands: tuple[str, ...] = ()
    evidence_layers: Mapping[str, str] = field(default_factory=dict)
    sees_past_gaps: bool = False

    def layer_of(self, feature: Feature) -> str:
        return "index" if feature.name == self.index.name else feature.name

    @property
    def _formulas(self) -> dict[str, Feature]:
        wanted = Feature(self.index), *self.features, *self.severity
        return {self.layer_of(feature): feature for feature in wanted}

    @property
    def layers(self) -> dict[str, str]:
        """The name and type of everything that `evaluate` returns."""
        return {
            **dict.fromkeys(self._formulas, "float32"),
            **self.evidence_layers,
            "flags": "uint8",
        }

    @property
    def bands(self) -> tuple[str, ...]:
        used = (band for feature in self._formulas.values() for band in feature.formula.bands)
        return tuple(dict.fromkeys([*used, *self.evidence_bands]))

    def evaluate(self, post: Bands, pre: Bands | None) -> dict[str, np.ndarray]:
        """Every layer, from the planes of one or two dates. Unseen pixels have no flag."""
        rows, columns = next(iter(post.values())).shape
        results = {name: np.zeros((rows, columns), kind) for name, kind in self.layers.items()}
        formulas = self._formulas
        height = max(_STRIP_PIXELS // max(columns, 1), 1)
        for top in range(0, rows, height):
            strip = slice(top, top + height)
            after, before = (
                indices.Spectra({band: values[strip] for band, values in (date or {}).items()})
                for date in (post, pre)
            )
            for name, feature in formulas.items():
                results[name][strip] = feature.evaluate(after, before or None)
            if self.evidence:
                for name, values in self.evidence(after, before or None).items():
                    results[name][strip] = values
            if self.evidence and not self.sees_past_gaps:
                results["flags"][strip] *= ~np.isnan(results["index"][strip])
        return results


def possible_indices(names: Sequence[str], available: Collection[str]) -> list[Index]:
    def works(index: Index) -> bool:
        return set(index.bands) <= set(available) or index.base_name in available

    return [INDICES[name].using(available) for name in names if works(INDICES[name])]


def chosen_indices(
    settings: MapSettings, available: Collection[str], two_dates: bool
) -> list[Index]:
    """The indices that the job names."""
    return [indices.find(name, two_dates=two_dates).using(available) for name in settings.index]


def usual_index(settings: MapSettings, available: Collection[str], two_dates: bool) -> Index:
    names = ("nbr", "ndvi") if settings.target == "burn" else ("ndvi",)
    first = possible_indices(names, available) or [INDICES[names[0]].using(available)]
    return first[0].differenced() if two_dates else first[0]
