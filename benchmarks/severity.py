"""Severity against field plots and against MTBS. `--refit` fits the CBI curve again first."""

import argparse
import json
import tempfile
from dataclasses import asdict

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

import cloudburn as cb
from benchmarks.common import print_table
from cloudburn.classify.severity import SCALES
from cloudburn.grid import Grid
from cloudburn.imagery.rasters import Raster
from cloudburn.indices import INDICES
from cloudburn.indices.field_severity import (
    CALIBRATION_FILE,
    CBI_CLASSES,
    CBI_LIMITS,
    Calibration,
    cbi_of_rdnbr,
)
from tests.support.cases import CASES, case_job

PLACE = "conifer forest and woodland of California's Sierra Nevada, a year after each fire"
HIGH = CBI_CLASSES.index("high")


def read_plots():
    plots = pd.read_csv(CASES / "cbi-plots.csv")
    for name in SCALES:
        plots[name] = INDICES[name].change(plots.nbr_before.values, plots.nbr_after.values)
    return plots.assign(grade=np.digitize(plots.cbi, CBI_LIMITS))


def fit_rate(plots):
    (rate,), _ = curve_fit(cbi_of_rdnbr, plots.rdnbr.values, plots.cbi.values, p0=[1.0])
    return float(rate)


def left_out_estimates(plots):
    """Each plot's CBI by a curve that was fitted without any plot of its fire."""
    rates = {fire: fit_rate(plots[plots.fire != fire]) for fire in plots.fire.unique()}
    return cbi_of_rdnbr(plots.rdnbr.values, plots.fire.map(rates).values)


def calibrate(plots):
    estimates = left_out_estimates(plots)
    return Calibration(
        rate=round(fit_rate(plots), 3),
        least_fire_nbr=round(float(plots.nbr_before.quantile(0.25)), 3),
        least_pixel_nbr=round(float(plots.nbr_before.quantile(0.1)), 3),
        plots=len(plots),
        fires=plots.fire.nunique(),
        place=PLACE,
        agreement=round(float(np.mean(np.digitize(estimates, CBI_LIMITS) == plots.grade)), 4),
        rmse=round(float(np.sqrt(np.mean((estimates - plots.cbi) ** 2))), 3),
    )


def in_four_classes(names):
    """For each of a scale's classes, its number among unchanged, low, moderate and high."""
    merged = ("unchanged" if "regrowth" in name else name.split("_")[0] for name in names)
    return np.array([CBI_CLASSES.index(name) for name in merged])


def agreement(ours, theirs):
    return f"{np.mean(ours == theirs):.0%}", f"{np.mean(abs(ours - theirs) <= 1):.0%}"


def plots_table(plots):
    grades = {
        f"`{name}`": in_four_classes(scale.names)[np.digitize(plots[name], scale.breaks)]
        for name, scale in SCALES.items()
    }
    grades["CBI, each fire left out"] = np.digitize(left_out_estimates(plots), CBI_LIMITS)
    severe = plots.grade == HIGH
    rows = [
        [name, *agreement(ours, plots.grade), f"{np.mean(ours[severe] == HIGH):.0%}"]
        for name, ours in grades.items()
    ]
    print_table(["Classes", "Same class", "Within one", "Severe plots found"], rows)


def mtbs_limits(case):
    """The limits that MTBS's analyst chose for the fire, as its perimeter file gives them."""
    fire = gpd.read_file(CASES / case / "perimeter.shp").iloc[0]
    return [int(fire[key]) for key in ("IncGreen_T", "Low_T", "Mod_T", "High_T")]


def against_mtbs(case, **settings):
    """Our class and MTBS's, from 0 to 3, of the pixels that both grade."""
    with tempfile.TemporaryDirectory() as out:
        severity = cb.run(cb.Job(**case_job(case), **settings, out=out)).dataset.severity.load()
    mtbs = Raster(CASES / case / "mtbs_severity.tif", "MTBS").on(Grid.of(severity)).compute()
    both = (severity.values > 0) & (severity.values < 255) & np.isin(mtbs, (1, 2, 3, 4))
    merged = in_four_classes(severity.attrs["flag_meanings"].split()[1:])
    return merged[severity.values[both] - 1], mtbs[both].astype(int) - 1


def shares(grades):
    return [f"{share:.0%}" for share in np.bincount(grades, minlength=4) / grades.size]


def mtbs_table(case):
    limits, rows = mtbs_limits(case), []
    runs = {f"`{name}`": {"severity": name} for name in SCALES}
    runs[f"`--severity-limits={','.join(map(str, limits))}`"] = {"severity_limits": limits}
    for label, settings in runs.items():
        ours, theirs = against_mtbs(case, **settings)
        rows.append([label, *shares(ours), *agreement(ours, theirs)])
    header = ["Classes", *map(str.capitalize, CBI_CLASSES), "Same class", "Within one"]
    print_table(header, [*rows, ["MTBS", *shares(theirs), "", ""]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refit", action="store_true", help=f"rewrite {CALIBRATION_FILE.name}")
    refit, plots = parser.parse_args().refit, read_plots()
    fitted = json.dumps(asdict(calibrate(plots)), indent=2)
    if refit:
        CALIBRATION_FILE.write_text(f"{fitted}\n", encoding="utf-8")
    print(fitted, end="\n\n")
    plots_table(plots)
    mtbs_table("hotpot")
