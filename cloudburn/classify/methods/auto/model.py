"""What is fitted in `auto`, as it ships. `make model` refits it."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from cloudburn.classify.methods.auto.network import Network

Signal = Literal["nbr", "ndvi"]
"""There is a model for imagery that shows char at 2.2 µm, and one for imagery that does not."""

FORMAT_VERSION = 1
_NETWORKS = "spectrum", "outline", "judge"


@dataclass(frozen=True)
class Model:
    """Each network gives log-odds for a pixel.

    `spectrum` says from its own bands whether it burned. From its surroundings too, `outline`
    says whether it is inside a scar, and `judge` whether such a scar is a fire's. `scar` has the
    weights that turn a scar's mean odds and its size into a confidence.
    """

    spectrum: Network
    outline: Network
    judge: Network
    scar: np.ndarray

    def save(self, path: Path) -> None:
        content = {"version": FORMAT_VERSION, "scar": self.scar.tolist()}
        for name in _NETWORKS:
            content[name] = [units.tolist() for units in getattr(self, name).layers]
        path.write_text(json.dumps(content).replace("], ", "],\n") + "\n", encoding="utf-8")

    @classmethod
    def read(cls, path: Path) -> "Model":
        content = json.loads(path.read_text(encoding="utf-8"))
        if content["version"] != FORMAT_VERSION:
            raise ValueError(f"{path} is of another format. Refit it with `make model`.")
        networks = {name: Network([np.array(own) for own in content[name]]) for name in _NETWORKS}
        return cls(**networks, scar=np.array(content["scar"]))


def signal_of(bands: Collection[str]) -> Signal:
    return "nbr" if {"nir", "swir22"} <= set(bands) else "ndvi"


def model_path(signal: Signal) -> Path:
    return Path(__file__).with_name(f"model-{signal}.json")


@cache
def shipped_model(signal: Signal) -> Model:
    return Model.read(model_path(signal))
