"""Signs that the imagery cannot give a right map, counted by chunk and judged over the region."""

from collections.abc import Mapping

import numpy as np

from cloudburn.classify.flags import CLOUD, has
from cloudburn.classify.needs import DAY
from cloudburn.errors import InputError, warn
from cloudburn.imagery.empty_scenes import refuse_other_causes
from cloudburn.pipeline.plan import Plan

_MUCH_CLOUD, _ALL_CLOUD = 0.1, 0.98


def count_seen(
    dates: Mapping[str, Mapping[str, np.ndarray]],
    layers: Mapping[str, np.ndarray],
    in_area: np.ndarray,
) -> dict[str, int]:
    """A chunk's pixels in the area: all, those seen on each date and on both, and the bright."""
    found = {name: ~np.isnan(planes[DAY]) for name, planes in dates.items()}
    found |= {"observed": ~np.isnan(layers["index"]), "bright": has(layers["flags"], CLOUD)}
    counts = {name: int(np.count_nonzero(pixels & in_area)) for name, pixels in found.items()}
    return counts | {"inside": int(np.count_nonzero(in_area))}


def warn_of_haze(counts: Mapping[str, int]) -> None:
    if counts["bright"] > _MUCH_CLOUD * counts["observed"]:
        warn(
            f"{counts['bright'] / counts['observed']:.0%} of the observed ground is as bright as "
            "cloud or haze, though no quality band says so. No damage can be found there."
        )


def check_observed(plan: Plan, counts: Mapping[str, int]) -> None:
    if not counts["inside"]:
        raise InputError("The area holds no pixel centre: it is smaller than one pixel.")
    for name, scenes in (("post", plan.post), ("pre", plan.pre)):
        if not counts["observed"]:
            refuse_other_causes(scenes, plan.needs.bands, plan.area.grid, plan.area.region)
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
