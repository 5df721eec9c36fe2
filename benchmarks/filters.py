"""Do the filters do what their papers say? Kappa on the real cases, then PSNR under noise."""

import tempfile
import warnings

import numpy as np
from skimage.util import random_noise
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import cloudburn as cb
from benchmarks.common import print_table
from cloudburn.accuracy.confusion import kappa_of
from cloudburn.grid import Grid
from cloudburn.imagery.rasters import Raster
from tests.support.cases import CASES, JOBS, case_job, reference_of, truth_of

SCORED = [name for name in JOBS if reference_of(name)]
NOISES = {
    "Gaussian": {"mode": "gaussian", "var": 0.01},
    "Salt and pepper": {"mode": "s&p", "amount": 0.05},
    "Speckle": {"mode": "speckle", "var": 0.04},
}
DENOISERS = (
    "none",
    "adaptive",
    "watershed",
    "perona-malik",
    "mean",
    "median",
    "gaussian",
    "mode",
    "wiener",
)


def tuned_kappa(damage, truth):
    """Of the best single threshold, chosen with the reference in hand."""
    known = ~np.isnan(damage) & (truth < 255)
    hits = np.cumsum(truth[known][np.argsort(-damage[known])], dtype=np.int64)
    false = np.arange(1, hits.size + 1) - hits
    counts = np.stack([false[-1] - false, hits[-1] - hits, false, hits], axis=1)
    return np.nanmax(kappa_of(counts.reshape(-1, 2, 2)))


def kappa_column(name):
    with tempfile.TemporaryDirectory() as out:
        index = cb.run(cb.Job(**case_job(name), method="kmeans", out=out)).dataset["index"]
        index = index.compute()
    truth = truth_of(name, Grid.of(index))
    sign = cb.indices.INDICES[index.attrs["long_name"]].damage_sign
    kappas = {}
    for method in cb.filters.FILTERS:
        options = {"sharpen": True} if method in ("kiani", "laplacian") else {}
        kappas[method] = tuned_kappa(
            sign * cb.filters.apply(index, method, **options).values, truth
        )
    stop = cb.filters.optimal_steps(index).steps
    stopped = cb.filters.cross_diffusion(index, stop).values
    kappas["cross-diffusion, `--steps auto`"] = tuned_kappa(sign * stopped, truth)
    base = kappas.pop("none")
    return {"no filter": f"{base:.3f}"} | {k: f"{v - base:+.3f}" for k, v in kappas.items()}


def noise_table():
    cube = cb.composite(cb.load(CASES / "strzegom/items.json", dates="2021-06-19"))
    clean = cube.to_dataarray("band").compute()
    clean = (clean / clean.quantile(0.999, ("y", "x")).drop_vars("quantile")).clip(0, 1)
    classes = Raster(CASES / "strzegom/classes.tif", "classes").on(Grid.of(cube)).compute().ravel()
    labelled = np.flatnonzero(
        (classes > 0) & (classes < 255) & clean.notnull().all("band").values.ravel()
    )
    random = np.random.default_rng(0)
    groups = [
        random.permutation(labelled[classes[labelled] == k]) for k in np.unique(classes[labelled])
    ]
    train = np.concatenate([group[: max(group.size // 20, 1)] for group in groups])
    test = random.permutation(np.setdiff1d(labelled, train))[:10_000]

    def svm_accuracy(image):
        pixels = image.values.reshape(len(image), -1).T
        model = make_pipeline(StandardScaler(), SVC(C=10)).fit(pixels[train], classes[train])
        return f"{model.score(pixels[test], classes[test]):.1%}"

    def cell(name, noise):
        noisy = clean.copy(data=random_noise(clean.values, rng=0, **NOISES[noise]))
        gamma = 0.01 if noise == "Salt and pepper" else 0.05
        options = {"gamma": gamma} if name in ("adaptive", "watershed") else {}
        restored = cb.filters.apply(noisy, name, (0, 1), **options)
        return f"{cb.accuracy.psnr(restored, clean, (0, 1)):.1f} dB, {svm_accuracy(restored)}"

    print_table(
        ["Filter", *NOISES], [[f, *(cell(f, noise) for noise in NOISES)] for f in DENOISERS]
    )
    print(f"SVM accuracy with no noise: {svm_accuracy(clean)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.CloudburnWarning)
    columns = {name: kappa_column(name) for name in SCORED}
    rows = [[f, *(column[f] for column in columns.values())] for f in columns["hotpot"]]
    print_table(["Filter", *(f"`{name}`" for name in columns)], rows)
    noise_table()
