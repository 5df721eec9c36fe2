"""The cross-diffusion paper's eight-panel figure."""

import io
from collections.abc import Mapping

import numpy as np

from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.commands.sweep.search import Choice, IndexSweep


def draw_sweep(name: str, found: IndexSweep, pictures: Mapping[str, np.ndarray]) -> bytes:
    """A PNG. `pictures` holds "reference" and the grey "unfiltered", "best" and "optimal"."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    rows, columns = pictures["reference"].shape
    height = 1.8 + 2 * 3.6 * float(np.clip(rows / columns, 0.5, 1.5))
    figure = Figure(figsize=(15, height), layout="constrained")
    top, bottom = figure.subplots(2, 4)
    figure.suptitle(f"{name}: every setting is tuned on the reference. Light is damage.")
    greys = colormaps["gray"].with_extremes(bad="#a9c4dc")
    low, high = np.nanpercentile(pictures["unfiltered"], (0.5, 99.5))
    choices = {"unfiltered": found.unfiltered, "best": found.best, "optimal": found.at_optimal_time}
    titles = {"unfiltered": "No filter", "best": "Best kappa", "optimal": "Optimal time"}
    for ax, (key, choice) in zip(top, choices.items(), strict=False):
        ax.imshow(pictures[key], cmap=greys, vmin=low, vmax=high)
        ax.set_title(f"{titles[key]}, I = {choice.step}")

    curve = np.array(found.stopping.curve, float)
    top[3].plot(np.arange(1, curve.size + 1), curve, color="black")
    for key, face, size in (("optimal", "none", 12), ("best", "black", 6)):
        step = choices[key].step
        top[3].plot(step, curve[step - 1], "ko", mfc=face, ms=size, label=titles[key])
    top[3].set(title="Correlation of removed and kept", xlabel="Step")
    top[3].legend()

    def mapped(key: str, choice: Choice) -> tuple[np.ndarray, str]:
        values = np.where(np.isnan(pictures[key]), np.nan, pictures[key] >= choice.threshold)
        settings = f"C = {choice.classes}, RC = {choice.reclasses}"
        return values, f"{titles[key]}: κ = {choice.confusion.kappa:.3f}, {settings}"

    truth = np.where(pictures["reference"] == NOT_OBSERVED, np.nan, pictures["reference"])
    panels = [
        (truth, "Reference"),
        *(mapped(k, choices[k]) for k in ("best", "optimal", "unfiltered")),
    ]
    for ax, (values, title) in zip(bottom, panels, strict=True):
        ax.imshow(values, cmap=greys, vmin=0, vmax=1, interpolation="nearest")
        ax.set_title(title, fontsize="medium")
    for ax in (*top[:3], *bottom):
        ax.set(xticks=[], yticks=[])
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
