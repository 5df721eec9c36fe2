"""Which signal the `auto` method uses for a target and a set of bands, and its limits."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cloudburn import indices
from cloudburn.classify.methods.auto import evidence
from cloudburn.errors import InputError, choose

WEATHERED_DAYS = 150  # a season's wind and rain strip the char from open ground


@dataclass(frozen=True)
class Recipe:
    """Limits are in the index's units, signed so that damage is positive.

    The threshold lies the share `near` of the way from a patch's background to its typical
    damage, and `far` of the way at a distance from its seeds. It is at least `least_step` above
    the background, and between `floor`, which is damage nowhere, and `cap`, which is damage
    anywhere. A patch with faint seeds alone
    needs `least_contrast` and a background below `highest_background`.
    """

    index: indices.Index
    description: str
    evidence: Callable[..., np.ndarray]
    bands: tuple[str, ...]
    near: float = 0.25
    far: float = 0.6
    least_step: float = 0.05
    floor: float = -math.inf
    cap: float = math.inf
    least_contrast: float = 0.12
    highest_background: float = math.inf
    seed_ha: float | None = None
    faint_seed_ha: float | None = None
    hole_ha: float = 25.0
    caveat: str | None = None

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
        )


def _green_only(target: str, available: Collection[str], two_dates: bool) -> Recipe:
    index = indices.find("ndvi", two_dates=two_dates).using(available)
    wanted = ("blue", "green", "swir16", "swir22") if target == "mine" else ("blue",)
    extra = [band for band in wanted if band in available and "nir" in index.bands]
    recipe = partial(Recipe, index, bands=(*index.bands, *extra))
    if target == "mine":
        return recipe(
            "new bare rock, by the fall in NDVI" if two_dates else "bare rock, by NDVI",
            evidence.bare_rock,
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
            evidence.lost_green,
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
        evidence.dark_and_bare,
        near=0.5,
        far=1.0,
        faint_seed_ha=50,
        caveat=f"{caveat} With one date, nor can any dark bare ground.",
    )


def _two_date_caveat(available: Collection[str], gap_days: int) -> str | None:
    if gap_days >= WEATHERED_DAYS:
        return (
            f"The two dates are {gap_days} days apart. Char fades in that time, so light burns "
            "can be missed, and cleared or ploughed land can be mapped as burned."
        )
    if "swir16" not in available:
        return "The imagery has no 1.6 µm band, so mud and dark ploughed soil can pass for char."
    return None


def choose_recipe(target: str, available: Collection[str], gap_days: int | None) -> Recipe:
    """The best signal that the bands allow. `gap_days` is None for one date."""
    target = choose("target", target, ("burn", "mine"))
    if target == "mine" or not {"nir", "swir22"} <= set(available):
        if "ndvi" not in available and not {"red", "nir"} <= set(available):
            raise InputError(
                f"Mapping a {target} needs the bands nir and red"
                f"{' or swir22' if target == 'burn' else ''}, or NDVI, but the imagery has only "
                f"{', '.join(available) or 'other layers'}."
            )
        return _green_only(target, available, gap_days is not None)
    bands = tuple(band for band in indices.BANDS if band in available)
    if gap_days is not None:
        weathered = gap_days >= WEATHERED_DAYS
        return Recipe(
            indices.INDICES["dnbr"],
            "dNBR, seeded by new char" + (" or newly barren shrubland" if weathered else ""),
            partial(evidence.fresh_burn, weathered=weathered),
            bands,
            floor=0.05,
            cap=0.27,
            least_contrast=0.1,
            highest_background=0.1,
            seed_ha=3,
            faint_seed_ha=20 if weathered else None,
            caveat=_two_date_caveat(available, gap_days),
        )
    fine = "swir16" in available
    return Recipe(
        indices.INDICES["nbr2" if fine else "nbr"],
        f"{'NBR2' if fine else 'NBR'} on one date, seeded by char",
        evidence.char,
        bands,
        far=1.0,
        least_step=0.03 if fine else 0.05,
        cap=-0.05 if fine else 0.1,
        seed_ha=5,
        faint_seed_ha=50 if fine else None,
        caveat="With one date only strong char is found, and older scars and lava count too. "
        "Give --pre to map one fire.",
    )
