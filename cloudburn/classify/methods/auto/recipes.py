"""Which signal the `auto` method uses for a target and a set of bands, and its limits."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cloudburn import indices
from cloudburn.classify.methods.auto import bareness, limits
from cloudburn.classify.methods.auto.char import Char, NewChar
from cloudburn.classify.methods.auto.char_model import char_model
from cloudburn.errors import InputError, choose

_NO_SWIR16 = "The imagery has no 1.6 µm band, so mud and dark ploughed soil can pass for char."


@dataclass(frozen=True)
class Recipe:
    """Limits are in the index's units, signed so that damage is positive.

    The threshold lies the share `near` of the way from a patch's background to its typical
    damage, and `far` of the way at a distance from its seeds. It is at least `least_step` above
    the background, and between `floor`, which is damage nowhere, and `cap`, which is damage
    anywhere. A patch with faint seeds alone needs `least_contrast` and a background below
    `highest_background`. A background above `unburned`, where the imagery ends, is itself burned.
    """

    index: indices.Index
    description: str
    evidence: Char | NewChar | Callable[..., np.ndarray]
    bands: tuple[str, ...]
    near: float = 0.25
    far: float = 0.6
    least_step: float = 0.05
    floor: float = -math.inf
    cap: float = math.inf
    least_contrast: float = 0.12
    highest_background: float = math.inf
    unburned: float = math.inf
    seed_ha: float = limits.SEED_HA
    faint_seed_ha: float = math.inf
    hole_ha: float = 25.0
    caveat: str | None = None

    @property
    def weighs_char(self) -> bool:
        return isinstance(self.evidence, Char | NewChar)

    def __call__(self, post: indices.Bands, pre: indices.Bands | None) -> dict[str, np.ndarray]:
        """The flags, and the odds of char if it weighs them."""
        found = self.evidence(post, pre)
        return found if isinstance(found, dict) else {"flags": found}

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
        )


def _green_only(target: str, available: Collection[str], two_dates: bool) -> Recipe:
    index = indices.find("ndvi", two_dates=two_dates).using(available)
    wanted = ("blue", "green", "swir16", "swir22") if target == "mine" else ("blue",)
    extra = [band for band in wanted if band in available and "nir" in index.bands]
    recipe = partial(Recipe, index, bands=(*index.bands, *extra))
    if target == "mine":
        return recipe(
            "new bare rock, by the fall in NDVI" if two_dates else "bare rock, by NDVI",
            bareness.bare_rock,
            near=0.5 if two_dates else 0.7,
            far=0.9,
            cap=0.3 if two_dates else -0.08,
            faint_seed_ha=2,
            hole_ha=1,
            caveat="Mines are mapped as bare rock. Towns, building sites, beaches, outcrops, dry "
            "river beds, fresh burns and very bare fields look the same: check each patch.",
        )
    caveat = (
        "The imagery has no 2.2 µm band to show char, so clearing, harvest and flooding "
        "cannot be told from fire."
    )
    if two_dates:
        return recipe(
            "the fall in NDVI",
            bareness.lost_green,
            far=0.7,
            floor=0.04,
            cap=0.2,
            least_contrast=0.08,
            highest_background=0.1,
            faint_seed_ha=10,
            caveat=caveat,
        )
    return recipe(
        "low NDVI on one date",
        bareness.dark_and_bare,
        near=0.5,
        far=1.0,
        faint_seed_ha=50,
        caveat=f"{caveat} With one date, nor can any dark bare ground.",
    )


def choose_recipe(target: str, available: Collection[str], two_dates: bool) -> Recipe:
    """The best signal that the bands allow."""
    target = choose("target", target, ("burn", "mine"))
    if target == "mine" or not {"nir", "swir22"} <= set(available):
        if "ndvi" not in available and not {"red", "nir"} <= set(available):
            raise InputError(
                f"Mapping a {target} needs the bands nir and red"
                f"{' or swir22' if target == 'burn' else ''}, or NDVI, but the imagery has only "
                f"{', '.join(available) or 'other layers'}."
            )
        return _green_only(target, available, two_dates)
    bands = tuple(band for band in indices.BANDS if band in available)
    fine = "swir16" in available
    if two_dates:
        return Recipe(
            indices.INDICES["dnbr"],
            "dNBR, seeded by new char",
            NewChar(char_model(bands, 2), char_model(bands, 1)),
            bands,
            floor=0.05,
            cap=0.27,
            least_contrast=0.1,
            highest_background=0.1,
            unburned=limits.UNBURNED_CHANGE,
            faint_seed_ha=20,
            caveat=None if fine else _NO_SWIR16,
        )
    return Recipe(
        indices.INDICES["nbr2" if fine else "nbr"],
        f"{'NBR2' if fine else 'NBR'} on one date, seeded by char",
        Char(char_model(bands, 1)),
        bands,
        far=1.0,
        least_step=0.03 if fine else 0.05,
        cap=-0.05 if fine else 0.1,
        faint_seed_ha=50,
        caveat="With one date only strong char is found, and older scars and lava count too. "
        "Give --pre to map one fire.",
    )
