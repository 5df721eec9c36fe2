"""The command line as users type it."""

import json
import sys

import pytest
import rasterio

import cloudburn as cb
from tests.support import processes
from tests.support.scenes import (
    POST,
    PRE,
    SCAR,
    fire_archive,
    numpy_kappa,
    pixel_box,
    write_raster,
)


def test_kmeans_on_a_real_fire_agrees_with_a_numpy_count(cli, cases, tmp_path):
    import geopandas
    from rasterio.features import rasterize

    folder = cases / "hotpot"
    flags = "--catalog", folder / "items.json", "--pre", "2016-06-22", "--post", "2016-07-08"
    flags += "--method", "kmeans", "--reference", folder / "perimeter.shp", "--out", tmp_path
    report = json.loads(cli("map", *flags, "--json").out)
    with rasterio.open(tmp_path / "affected.tif") as file:
        shapes = geopandas.read_file(folder / "perimeter.shp").to_crs(file.crs).geometry
        mapped, truth = file.read(1), rasterize(shapes, file.shape, transform=file.transform)
    kappa = numpy_kappa(mapped[mapped < 255], truth[mapped < 255])
    assert 0.6 < kappa == pytest.approx(report["accuracy"]["kappa"], abs=1e-9)


@pytest.mark.parametrize(
    ("source", "dates"),
    [("yucatan/items.json", "2018-04-07/2018-05-24"), ("colombia", "2019-12-01")],
)
@pytest.mark.slow
def test_modis_and_usgs_downloads_map(cli, cases, tmp_path, source, dates):
    status, printed, _ = cli(
        "map", "--catalog", cases / source, "--post", dates, "--out", tmp_path, "--json"
    )
    report = json.loads(printed)
    assert status == 0
    assert report["unobserved_ha"] > 0
    assert report["affected_ha"] < 0.005 * report["observed_ha"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--post 2023-01", "The nearest are of 2022-06-20, 2022-07-22"),
        ("--pre 2022-08", "must end before"),
        ("--post 03/04/2023", "ambiguous"),
        ("--bbox 10,10,10.1,10.1", "outside the imagery"),
        ("--bbox -180,-90,180,90", "--max-pixels"),
        ("--index nbrr", "Did you mean 'nbr'"),
        ("--tau 1", "at most 0.863"),
        ("--filter fractional --alpha 2", "alpha < 2"),
        ("--filter median --steps 3", "has no steps"),
        ("--filter-option nu=high", "nu must be a number"),
        ("--method svm", "--training"),
        ("--method kmeans --classes 3 --reclasses 3", "reclasses < classes"),
        ("--crs EPSG:0", "not a CRS"),
        ("--reference absent.shp", "does not exist"),
        ("--reference absent.tif", "absent.tif"),
        ("--catalog planetary", "planetary-computer"),
        ("--collection modis", "Unknown collection"),
        ("--scheduler cluster", "Unknown scheduler"),
    ],
)
def test_bad_input_is_one_line_and_status_2(cli, fire, tmp_path, flags, cause):
    status, printed, error = cli("map", *fire.flags(tmp_path / "out"), *flags.split())
    assert (status, printed, error.count("\n")) == (2, "", 1), error
    assert cause in error
    assert not (tmp_path / "out/report.json").exists()


def test_full_cloud_and_a_missing_band_are_named(cli, tmp_path):
    archive = fire_archive(tmp_path, cloud=1)
    status, _, error = cli("map", *archive.flags(tmp_path / "out"))
    assert (status, "Every pixel of the area is cloud" in error) == (2, True)
    del archive.items[0]["assets"]["swir16"]
    archive.save()
    status, _, error = cli("map", *archive.flags(tmp_path / "out"), "--index", "mirbi")
    assert (status, "needs the band swir16" in error) == (2, True)


def test_a_box_with_spaces_and_negative_numbers(cli, fire):
    box = pixel_box(10, 100, 10, 100).bounds
    forms = [",".join(map(str, box))], box, [f"{v}," for v in box[:3]] + [box[3]]
    plans = {cli("map", "--bbox", *form, *fire.flags("out"), "--dry-run").out for form in forms}
    (plan,) = plans
    assert all(row in plan for row in ("Scenes", "Grid", "Tasks", "Bytes", "Memory per worker"))


def test_flags_override_a_job_file_whose_paths_are_relative(cli, tmp_path):
    fire_archive(tmp_path / "scenes")
    job = f'catalog = "scenes"\npre = {PRE}\npost = {POST}\nout = "out"\nmethod = "kmeans"\n'
    (tmp_path / "job.toml").write_text(job + "[filter]\nsteps = 3\nnu = 5")
    assert cli("map", tmp_path / "job.toml", "--method", "AUTO", "--steps", 4).status == 0
    method = cb.open_result(tmp_path / "out").report["method"]
    assert (method["name"], method["steps"], method["filter_settings"]["nu"]) == ("auto", 4, 5)


def test_help_imports_nothing_slow():
    imported = processes.finished(sys.executable, "-X", "importtime", "-m", "cloudburn", "--help")
    assert "watch" in imported.stdout
    assert "typer" in imported.stderr
    assert not [name for name in ("numpy", "dask", "pydantic") if name in imported.stderr]


@pytest.mark.slow
def test_a_second_run_compiles_nothing(fire, mapped, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    log = processes.finished(processes.program("cloudburn"), "map", *fire.flags(tmp_path)).stdout
    assert "data loaded" in log
    assert "data saved" not in log


@pytest.mark.slow
def test_a_watch_and_a_sweep_say_what_they_read(cli, fire, tmp_path):
    job, truth = tmp_path / "job.toml", write_raster(tmp_path / "truth.tif", SCAR.astype("u1"))
    job.write_text(
        f"catalog = '{fire.catalog}'\nsince = '2022-07'\nuntil = '2022-07-25'\nout = 'w'"
    )
    sweep = (
        "sweep",
        *fire.flags(tmp_path / "s"),
        "--reference",
        truth,
        "--steps",
        "2",
        "--index",
        "nbr",
    )
    for arguments in (("watch", job), sweep):
        status, printed, _ = cli(*arguments)
        assert (status, "nir=nir08" in printed) == (0, True)
