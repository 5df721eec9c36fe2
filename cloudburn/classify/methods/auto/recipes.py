"""Which signal the `auto` method uses for a target and a set of bands, and how it grows."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cloudburn import indices
from cloudburn.classify.methods.auto import bareness, limits
from cloudburn.classify.methods.auto.char import Char, NewChar
from cloudburn.classify.methods.auto.char_model import char_model
from cloudburn.classify.needs import Evidence
from cloudburn.errors import InputError, choose

_NO_SWIR16 = "The imagery has no 1.6 µm band, so mud and dark ploughed soil can pass for char."
_NO_SWIR22 = (
    "The imagery has no 2.2 µm band to show char, so clearing, harvest and flooding can pass for "
    "fire, and light burns can be missed."
)


@dataclass(frozen=True)
class Recipe:
    """Limits are in the index's units, signed so that damage is positive.

    The threshold lies the share `near` of the way from a patch's background to its typical
    damage, and `far` of the way at a distance from its seeds. It is at least `least_step` above
    the background, and between `floor`, which is damage nowhere, and `cap`, which is damage
    anywhere. A background above `unburned`, where the imagery ends, is itself burned. There,
    damage that is `severe` needs no char and no ground around it.

    `seeds` says what the `SEED` flag shows, if it is used. Faint seeds count only in a patch that
    stands out. It needs `least_contrast`, a background below `highest_background`, damage on at
    most the share `most_alike` of the ground around it, and on at least `least_fill` of its own.
    No scar's confidence passes `most_percent`.
    """

    index: indices.Index
    description: str
    evidence: Evidence
    bands: tuple[str, ...]
    seeds: Literal["char", "spoil"] | None = None
    near: float = 0.25
    far: float = 0.6
    least_step: float = 0.05
    floor: float = -math.inf
    cap: float = math.inf
    unburned: float = math.inf
    severe: float = math.inf
    least_contrast: float = 0.12
    highest_background: float = math.inf
    most_alike: float = 1.0
    least_fill: float = 0.0
    seed_ha: float = limits.SEED_HA
    faint_seed_ha: float = 10.0
    hole_ha: float = 25.0
    most_percent: int = 99
    caveat: str | None = None

    def __call__(self, post: indices.Bands, pre: indices.Bands | None) -> dict[str, np.ndarray]:
        return dict(self.evidence(post, pre))

    def with_index(self, index: indices.Index) -> "Recipe":
        """The same seeds, grown over another index."""
        if index.name == self.index.name:
            return self
        ratio = (index.value_range[1] - index.value_range[0]) / 2
        return replace(
            self,
            index=index,
            description=f"{index.name}, grown from the seeds of {self.description}",
            least_step=0.05 * ratio,
            least_contrast=0.12 * ratio,
            floor=-math.inf,
            cap=math.inf,
            highest_background=math.inf,
            unburned=math.inf,
            severe=math.inf,
        )


def _mine(ndvi: indices.Index, bands: tuple[str, ...], two_dates: bool) -> Recipe:
    return Recipe(
        ndvi,
        "new bare rock, by the fall in NDVI" if two_dates else "bare rock, by NDVI",
        bareness.mined,
        bands,
        "spoil",
        near=0.5 if two_dates else 0.7,
        far=0.9,
        cap=0.3 if two_dates else -0.08,
        most_alike=1.0 if two_dates else limits.MOST_BARE,
        seed_ha=limits.SPOIL_HA,
        faint_seed_ha=2,
        hole_ha=1,
        most_percent=limits.NO_CHAR_PERCENT[1],
        caveat="Mines are mapped as bare rock. Towns, building sites, beaches, outcrops, dry "
        "river beds, fresh burns and very bare fields look the same: check each patch.",
    )


def _burn_by_ndvi(ndvi: indices.Index, bands: tuple[str, ...], two_dates: bool) -> Recipe:
    if not two_dates:
        return Recipe(
            ndvi,
            "low NDVI on one date",
            bareness.dark_and_bare,
            tuple(band for band in bands if band in (*ndvi.bands, "blue")),
            near=0.5,
            far=1.0,
            faint_seed_ha=50,
            caveat=f"{_NO_SWIR22} With one date, so can any dark bare ground.",
        )
    recipe = Recipe(
        ndvi,
        "the fall in NDVI",
        bareness.fall_in_ndvi,
        bands,
        far=0.7,
        floor=0.04,
        cap=0.2,
        least_contrast=0.08,
        highest_background=0.1,
        most_percent=limits.NO_CHAR_PERCENT[1],
        caveat=_NO_SWIR22,
    )
    if "nir" not in bands:
        return recipe
    darkened = NewChar(char_model(bands, 2), alone=None)
    return replace(recipe, evidence=darkened, seeds="char", most_alike=limits.MOST_ALIKE)


def _burn_by_char(bands: tuple[str, ...], two_dates: bool) -> Recipe:
    fine = "swir16" in bands
    if two_dates:
        return Recipe(
            indices.INDICES["dnbr"],
            "dNBR, seeded by new char",
            NewChar(char_model(bands, 2), alone=char_model(bands, 1)),
            bands,
            "char",
            floor=0.05,
            cap=0.27,
            unburned=limits.UNBURNED_CHANGE,
            severe=limits.SEVERE_CHANGE,
            least_contrast=0.1,
            highest_background=0.1,
            most_alike=limits.MOST_ALIKE,
            least_fill=limits.LEAST_FILL,
            faint_seed_ha=limits.NO_CHAR_HA,
            caveat=None if fine else _NO_SWIR16,
        )
    return Recipe(
        indices.INDICES["nbr2" if fine else "nbr"],
        f"{'NBR2' if fine else 'NBR'} on one date, seeded by char",
        Char(char_model(bands, 1)),
        bands,
        "char",
        far=1.0,
        least_step=0.03 if fine else 0.05,
        cap=-0.05 if fine else 0.1,
        faint_seed_ha=50,
        most_percent=limits.ONE_DATE_PERCENT,
        caveat="With one date only strong char is found, and older scars and lava count too. "
        "Give --pre to map one fire.",
    )


def choose_recipe(target: str, available: Collection[str], two_dates: bool) -> Recipe:
    """The best signal that the bands allow."""
    target = choose("target", target, ("burn", "mine"))
    bands = tuple(band for band in indices.BANDS if band in available)
    if target == "burn" and {"nir", "swir22"} <= set(bands):
        return _burn_by_char(bands, two_dates)
    if not {"red", "nir"} <= set(bands):
        if "ndvi" not in available:
            raise InputError(
                f"Mapping a {target} needs the bands nir and red"
                f"{' or swir22' if target == 'burn' else ''}, or NDVI, but the imagery has only "
                f"{', '.join(available) or 'other layers'}."
            )
        bands = ("ndvi",)
    ndvi = indices.find("ndvi", two_dates=two_dates).using(available)
    return (_mine if target == "mine" else _burn_by_ndvi)(ndvi, bands, two_dates)
