"""Whether so much of a map is unsure that its area may be overstated."""

import numpy as np

from cloudburn.classify.methods.auto.limits import DOUBTFUL_SHARE, SURE_CONFIDENCE

DOUBT = (
    f"More than {DOUBTFUL_SHARE:.0%} of the mapped ground has a confidence below "
    f"{SURE_CONFIDENCE}, so some of it may be false. Check those scars."
)


def is_doubtful(areas: np.ndarray, confidences: np.ndarray) -> bool:
    return bool(areas[confidences < SURE_CONFIDENCE].sum() > DOUBTFUL_SHARE * areas.sum())
