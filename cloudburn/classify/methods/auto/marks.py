"""The byte that carries a verdict from the seeds, through growth, to the finished scars."""

import numpy as np

WEAK, WIDESPREAD, NO_CONTRAST, OVERGROWN = 1, 2, 3, 4
REASONS = {
    WEAK: "its likeness to char is too weak for its size",
    WIDESPREAD: "much ground around it looks nearly the same, as after ploughing or leaf fall",
    NO_CONTRAST: "it does not stand out from the ground around it",
    OVERGROWN: "too little of it shows plain damage",
}
PLAIN = 40  # plain char that is in no group of seeds
FAINT = 41  # a seed without char, which counts only if its patch stands out
LEAST_PERCENT = 50  # from here to 100, the byte is a confidence
GROWABLE = 128  # added to any of the above where a scar may cover the pixel

VERDICT = np.arange(256) % GROWABLE
"""What each value of the byte says, apart from `GROWABLE`."""


def is_seed(marks: np.ndarray) -> np.ndarray:
    return marks >= FAINT


def is_sure(marks: np.ndarray) -> np.ndarray:
    return marks >= LEAST_PERCENT


def is_rejected(marks: np.ndarray) -> np.ndarray:
    return marks < PLAIN
