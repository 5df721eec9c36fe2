"""Classifiers: the default `auto`, k-means, seeded growth and supervised methods."""

from cloudburn.classify.methods.two_phase.growth import RULES as GROWTH_RULES
from cloudburn.classify.methods.two_phase.probability import fit_burn_model, jeffries_matusita
from cloudburn.classify.on_arrays import auto, find_seeds, grow, kmeans, parallelepiped, svm

__all__ = [
    "GROWTH_RULES",
    "auto",
    "find_seeds",
    "fit_burn_model",
    "grow",
    "jeffries_matusita",
    "kmeans",
    "parallelepiped",
    "svm",
]
