"""Measure how right a map is."""

from cloudburn.accuracy.area_sample import area_from_sample, class_hectares, draw_sample
from cloudburn.accuracy.comparisons import (
    compare,
    detection_by_size,
    mcnemar,
    mse,
    psnr,
    stratified_confusion,
)
from cloudburn.accuracy.confusion import Confusion
from cloudburn.accuracy.statistics import estimate_area, mcnemar_test

__all__ = [
    "Confusion",
    "area_from_sample",
    "class_hectares",
    "compare",
    "detection_by_size",
    "draw_sample",
    "estimate_area",
    "mcnemar",
    "mcnemar_test",
    "mse",
    "psnr",
    "stratified_confusion",
]
