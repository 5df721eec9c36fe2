"""The limits and names of the severity classes: published ones, or an analyst's own."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from cloudburn.errors import InputError
from cloudburn.indices.field_severity import CBI_CLASSES

_UNUSED = 9999  # MTBS's limit for a class that a fire lacks
_LARGEST_INDEX = 10
_FIVE = ("unchanged", "low", "moderate_low", "moderate_high", "high")
_SEVEN = ("high_regrowth", "low_regrowth", *_FIVE)


@dataclass(frozen=True)
class Scale:
    """Class 0 is outside the burn. Classes 1, 2, … have `names`, and `breaks` between them."""

    breaks: tuple[float, ...]
    names: tuple[str, ...]


SCALES = {
    "dnbr": Scale((-0.25, -0.10, 0.10, 0.27, 0.44, 0.66), _SEVEN),
    "rdnbr": Scale((0.069, 0.316, 0.641), CBI_CLASSES),
    "rbr": Scale((0.035, 0.130, 0.298), CBI_CLASSES),
}


def _names(limits: Sequence[float]) -> tuple[str, ...]:
    if len(limits) == len(_SEVEN) - 1:
        return _SEVEN
    regrowth = ("regrowth",) if limits and limits[0] < 0 else ()
    others = len(limits) - len(regrowth)
    if not 1 <= others < len(_FIVE):
        raise InputError(
            "--severity-limits takes the limits at which low, moderate and high begin, such as "
            "0.1,0.27,0.66. A negative limit for regrowth may come first, and one more may split "
            "the moderate class."
        )
    return regrowth + (_FIVE if others == len(_FIVE) - 1 else CBI_CLASSES[: others + 1])


def own_scale(limits: Sequence[float]) -> Scale:
    """The scale of an analyst's limits, in the index's units or, like MTBS's, in thousandths."""
    used = [limit for limit in limits if abs(limit) != _UNUSED]
    if not all(low < high or low == high == _UNUSED for low, high in itertools.pairwise(limits)):
        raise InputError("Each of --severity-limits must be larger than the one before.")
    thousandths = any(abs(limit) > _LARGEST_INDEX for limit in used)
    if thousandths and any(0 < abs(limit) < 1 for limit in used):
        raise InputError("Give all of --severity-limits in one unit: 0.1,0.27,0.66 or 100,270,660.")
    breaks = (limit / 1000 if thousandths or limit not in used else limit for limit in limits)
    return Scale(tuple(breaks), _names(limits))
