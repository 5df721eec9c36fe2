"""Severity classes, an analyst's own limits, and the Composite Burn Index."""

import os
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from rio_cogeo import cog_validate
from scipy.optimize import minimize_scalar

import cloudburn as cb
from benchmarks import severity as benchmark
from cloudburn.chunked.workspace import Scratch
from cloudburn.classify.flags import INSIDE
from cloudburn.classify.methods.interface import MethodInput
from cloudburn.classify.methods.registry import filtering_of, needs_of
from cloudburn.classify.settings import MapSettings
from cloudburn.classify.severity import grade
from cloudburn.classify.severity_scales import SCALES, own_scale
from cloudburn.cli import printing
from cloudburn.errors import collecting_warnings
from cloudburn.indices.field_severity import CALIBRATION
from tests.support.cases import case_job
from tests.support.drawn import page_of
from tests.support.scenes import BANDS, disc, layer, utm_grid

GRID = utm_grid(200, 400)
BURN = disc(100, 100, 60, GRID.shape)
RAMP = np.linspace(-0.3, 1.2, 200)[:, None]
FOREST, SHRUBS, SEASON = 0.6, 0.12, 0.0605


def graded(affected=BURN, before=FOREST, *, chunk=64, grid=GRID, rejected=0, **settings):
    """The layers, summary and warnings of a dNBR that is `RAMP` on the burns, plus `SEASON`."""
    settings = MapSettings.of(cb.Job(catalog="scenes", **settings))
    needs = needs_of(settings, BANDS, True)

    def lazy(values, kind):
        return grid.wrap(np.broadcast_to(values, grid.shape).astype(kind)).chunk(chunk).data

    values = SEASON + RAMP * (affected == 1) + 0.3 * rejected, before
    layers = {needs.layer_of(f): lazy(v, "f4") for f, v in zip(needs.severity, values, strict=True)}
    layers["flags"] = lazy(INSIDE, "u1")
    with collecting_warnings() as warnings:
        given = MethodInput(settings, needs, layers, filtering_of(settings), grid, Scratch())
        found, summary = grade(lazy(affected, "u1"), given, lazy(rejected, "u1"))
    return {name: values.values for name, values in found.items()}, summary, warnings


def test_no_offset_is_measured_on_ground_that_was_turned_down():
    doubtful = ~BURN & disc(100, 100, 88, GRID.shape)
    assert graded(rejected=doubtful)[1]["offset"] == SEASON


@pytest.mark.parametrize("metric", SCALES)
def test_classes_follow_the_limits_once_the_season_is_subtracted(metric):
    layers, summary, warnings = graded(severity=metric)
    values = RAMP / {"dnbr": 1, "rdnbr": FOREST**0.5, "rbr": FOREST + 1.001}[metric]
    expected = BURN * (1 + np.digitize(values, SCALES[metric].breaks))
    np.testing.assert_array_equal(layers["severity"], expected)
    assert (summary["offset"], warnings) == (SEASON, [])


def test_islands_in_imagery_cut_to_the_fire_set_no_offset():
    islands = disc(100, 80, 20, GRID.shape) | disc(90, 130, 8, GRID.shape)
    affected = np.where(BURN, ~islands, 255)
    layers, summary, (warning,) = graded(affected)
    expected = np.where(affected == 1, 1 + np.digitize(RAMP + SEASON, summary["limits"]), affected)
    np.testing.assert_array_equal(layers["severity"], expected)
    assert (summary["offset"], summary["offset_subtracted"]) == (0, False)
    assert "no offset was subtracted" in warning


def test_a_fire_on_a_coast_keeps_its_offset():
    assert graded(np.where(np.arange(400) < 100, 255, BURN))[1]["offset"] == SEASON


@pytest.mark.parametrize("limits", ["0.1,0.3,0.5", "100,300,500"])
def test_an_analyst_s_limits_apply_to_the_index_as_it_is(limits):
    expected = BURN * (1 + np.digitize(RAMP + SEASON, (0.1, 0.3, 0.5)))
    np.testing.assert_array_equal(graded(severity_limits=limits)[0]["severity"], expected)


@pytest.mark.parametrize(
    ("limits", "names"),
    [
        ((30, 480), "unchanged low moderate"),
        ((-150, 30, 9999, 9999), "regrowth unchanged low moderate high"),
        ((0.1, 0.27, 0.44, 0.66), "unchanged low moderate_low moderate_high high"),
        (SCALES["dnbr"].breaks, " ".join(SCALES["dnbr"].names)),
    ],
)
def test_limits_name_their_classes(limits, names):
    assert own_scale(limits).names == tuple(names.split())


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ("0.5,0.2", "larger than the one before"),
        ("0.1,nan", "larger than the one before|finite"),
        ("0.1,270", "one unit"),
        ("0.1,0.2,0.3,0.4,0.5", "low, moderate and high begin"),
    ],
)
def test_bad_limits_are_refused_before_any_work(fire, tmp_path, limits, message):
    with pytest.raises(cb.InputError, match=message):
        cb.dry_run(fire.job(tmp_path, severity_limits=limits))


@pytest.mark.parametrize("chunk", [37, 400])
def test_cbi_is_given_only_under_cover_like_the_plots(chunk):
    shrub_fire, thicket = disc(100, 320, 40, GRID.shape), disc(100, 320, 10, GRID.shape)
    rock = disc(100, 100, 10, GRID.shape)
    before = np.select([thicket, shrub_fire, rock], [FOREST, SHRUBS, 0.02], FOREST)
    layers, _, _ = graded(BURN | shrub_fire, before, chunk=chunk)
    nbr = xr.DataArray(before), xr.DataArray(before - RAMP)
    expected = np.where(BURN & ~rock, cb.indices.cbi(*nbr), np.nan)
    np.testing.assert_allclose(layers["cbi"], expected, atol=0.003)


def test_shrubland_and_the_tropics_have_no_cbi():
    tropical = replace(GRID, transform=Affine.translation(0, -3e6) @ GRID.transform)
    assert set(graded(before=SHRUBS)[0]) == set(graded(grid=tropical)[0]) == {"severity"}


def test_a_forest_fire_s_outputs_lead_with_the_cbi(mapped, capsys):
    cbi, reported = layer(mapped.out, "cbi"), mapped.report["cbi"]
    assert cog_validate(f"{mapped.out}/cbi.tif", strict=True, quiet=True)[0]
    with rasterio.open(f"{mapped.out}/cbi.tif") as file:
        np.testing.assert_array_equal(file.read(1), cbi)
    counts, _ = np.histogram(cbi[layer(mapped.out) == 1], [0, 0.1, 1.25, 2.25, 3])
    assert list(reported["hectares"].values()) == pytest.approx(0.09 * counts, rel=1e-3)
    printing.result(mapped)
    for text in (capsys.readouterr().out, page_of(mapped).replace("Composite Burn Index", "CBI")):
        text = text[text.index("Severity") :]
        assert text.index("CBI") < text.index("Sierra Nevada") < text.index("dNBR")


def test_the_shipped_curve_is_the_fit_to_the_plots(cases):
    plots = benchmark.read_plots()
    assert benchmark.calibrate(plots) == CALIBRATION
    assert CALIBRATION.agreement >= 0.65
    before, after = plots.nbr_before.values, plots.nbr_after.values
    rdnbr = ((before - after) / np.sqrt(abs(before).clip(0.001))).clip(0)
    best = minimize_scalar(lambda k: np.sum((3 - 3 * np.exp(-k * rdnbr) - plots.cbi) ** 2))
    found = cb.indices.cbi(xr.DataArray(before), xr.DataArray(after))
    np.testing.assert_allclose(found, 3 - 3 * np.exp(-best.x * rdnbr), atol=0.002)


@pytest.mark.slow
def test_mtbs_s_limits_give_mtbs_s_classes(cases):
    limits = benchmark.mtbs_limits("hotpot")
    assert np.mean(np.equal(*benchmark.against_mtbs("hotpot", severity_limits=limits))) > 0.94


@pytest.mark.parametrize(("name", "forest"), [("american", True), ("madre", False)])
@pytest.mark.slow
def test_real_imagery_cut_to_the_fire_has_no_offset(cases, tmp_path, name, forest):
    report = cb.run(cb.Job(**case_job(name), out=tmp_path)).report
    assert (report["severity"]["offset"], report["severity"]["offset_subtracted"]) == (0, False)
    assert ("cbi" in report) is os.path.exists(tmp_path / "cbi.tif") is forest
