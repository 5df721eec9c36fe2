"""Signs that the imagery cannot give a right map, counted by chunk and judged over the region."""

from collections.abc import Mapping

import numpy as np

from cloudburn.classify.flags import CLOUD, FAINT_SEED, SEED, has
from cloudburn.classify.needs import Needs
from cloudburn.errors import InputError, warn
from cloudburn.imagery.composites import END_STRIDE
from cloudburn.imagery.reflectance import Bands
from cloudburn.pipeline.plan import Plan

_MUCH_CLOUD, _ALL_CLOUD = 0.1, 0.98
_LEAST_LATE_HA = 3


def count_late(
    needs: Needs, latest: Bands, pre: Bands | None, index: np.ndarray, flags: np.ndarray
) -> int:
    """About how many pixels show damage at the last look that the median hides."""
    sample = np.s_[::END_STRIDE, ::END_STRIDE]
    last = needs.evaluate(latest, pre and {band: values[sample] for band, values in pre.items()})
    low, high = needs.index.value_range
    worse = (last["index"] - index[sample]) * needs.index.damage_sign > (high - low) / 20
    late = worse & has(last["flags"], SEED | FAINT_SEED) & ~has(flags[sample], SEED | FAINT_SEED)
    solid = late[1:, 1:] & late[:-1, 1:] & late[1:, :-1] & late[:-1, :-1]
    return int(solid.sum()) * END_STRIDE**2


def count_bright(flags: np.ndarray) -> int:
    return int(np.count_nonzero(has(flags, CLOUD)))


def warn_of_doubts(plan: Plan, counts: Mapping[str, int]) -> None:
    if counts["bright"] > _MUCH_CLOUD * counts["observed"]:
        warn(
            f"{counts['bright'] / counts['observed']:.0%} of the observed ground is as bright as "
            "cloud or haze, though no quality band says so. No damage can be found there."
        )
    if (hectares := counts["late"] * plan.read.grid.central_hectares) >= _LEAST_LATE_HA:
        warn(
            f"About {hectares:,.0f} ha or more looks damaged only at the end of --post, and the "
            "window's median hides it. Start --post after the event."
        )


def check_observed(plan: Plan, counts: Mapping[str, int]) -> None:
    if not counts["inside"]:
        raise InputError("The area holds no pixel centre: it is smaller than one pixel.")
    for name, scenes in (("post", plan.post), ("pre", plan.pre)):
        if scenes and not counts[name]:
            raise InputError(
                f"Every pixel of the area is cloud, shadow, snow or fill in the {len(scenes)} "
                f"scene(s) of --{name} {getattr(plan.job, name)}. Widen the dates, or check that "
                "the area lies on the imagery."
            )
    if not counts["observed"]:
        raise InputError("No pixel is clear of cloud in both --pre and --post. Widen the dates.")
    if counts["bright"] > _ALL_CLOUD * counts["observed"]:
        raise InputError(
            "The whole area is as bright as cloud. If it was clear, the values are not "
            "reflectance: give the right --scale and --offset."
        )
