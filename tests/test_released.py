"""The two promises: programs written against a release work, and what it stored opens whole."""

import json
import shutil

import geopandas as gpd
import numpy as np
import pytest
import rasterio

import cloudburn as cb
from tests.support import surface
from tests.support.released import COMMITS, released_python, released_tree, run_released
from tests.support.scenes import (
    SCAR,
    Archive,
    dice,
    disc,
    layer,
    modis_series,
    pixel_box,
    snapshot,
    write_geojson,
)

pytestmark = [pytest.mark.xdist_group("released"), pytest.mark.slow]
# The gap between two composites was taken as 0 days, and now comes from their dates.
CORRECTED_DEFAULTS = {"classify.auto": {"gap_days": "None"}}
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"


@pytest.fixture(scope="module", params=COMMITS)
def commit(request):
    return request.param


@pytest.fixture(scope="module")
def folder(tmp_path_factory, commit):
    folder = tmp_path_factory.mktemp("released")
    write_geojson(folder / "fire.geojson", (pixel_box(35, 85, 45, 95), {"name": "fire"}))
    return folder


@pytest.fixture(scope="module")
def then(fire, folder, commit):
    """The release's interface. Its map is in `folder/then`."""
    arguments = fire.catalog, folder / "fire.geojson", folder / "then"
    found = json.loads(released_python(commit, surface.__file__, *arguments).stdout)
    assert found["file"].startswith(str(released_tree(commit)))
    return found


@pytest.fixture(scope="module")
def now(fire, folder):
    return surface.surface(fire.catalog, folder / "fire.geojson", folder / "now")


@pytest.mark.parametrize(
    ("kind", "example"),
    [
        ("names", "Result.perimeters"),
        ("flags", "map --overwrite (a switch)"),
        ("outputs", "key /report.json/accuracy/kappa"),
    ],
)
def test_nothing_that_was_released_has_gone(then, now, kind, example):
    assert example in then[kind]
    assert sorted(set(then[kind]) - set(now[kind])) == []


def test_released_job_keys_keep_their_defaults(then, now):
    def flat(job):
        tables = [(f"{name}.", job[name]) for name in ("method_options", "assess")]
        pairs = [
            (at + key, value) for at, table in [("", job), *tables] for key, value in table.items()
        ]
        return {key: value for key, value in pairs if not isinstance(value, dict)}

    assert flat(then["job"]).items() - flat(now["job"]).items() == set()


def test_every_released_call_still_means_the_same(then, now):
    def by_position(parameters):
        return [name for name, kind, _ in parameters if kind in POSITIONAL]

    assert len(then["functions"]) > 50
    for name, old in then["functions"].items():
        new = now["functions"][name]
        assert by_position(new)[: len(by_position(old))] == by_position(old), name
        old_defaults, new_defaults = (
            {"*" + kind if "VAR" in kind else each: default for each, kind, default in listed}
            for listed in (old, new)
        )
        old_defaults |= CORRECTED_DEFAULTS.get(name, {})
        assert old_defaults.items() <= new_defaults.items(), name
        added = new_defaults.keys() - old_defaults.keys()
        assert not [each for each in added if new_defaults[each] == "_empty" and each[0] != "*"], (
            name
        )


def test_a_released_map_opens_whole_and_stays_unchanged(then, folder):
    out, before = folder / "then", snapshot(folder / "then")
    result = cb.open_result(out)
    assert result.report == json.loads(before["report.json"])
    with rasterio.open(out / "affected.tif") as file:
        np.testing.assert_array_equal(result.dataset.affected, file.read(1))
        assert (result.dataset.rio.crs, result.dataset.rio.transform()) == (
            file.crs,
            file.transform,
        )
    assert dice(result.dataset.affected.values == 1, SCAR) > 0.97
    for name in ("index", "filtered", "severity"):
        np.testing.assert_array_equal(result.dataset[name], layer(out, name))
    assert result.perimeters.area_ha.sum() == pytest.approx(result.affected_ha)
    assert result.plot("severity").images
    assert "<img" in result._repr_html_()
    kappa = cb.assess(out, folder / "fire.geojson")["accuracy"]["kappa"]
    assert kappa == pytest.approx(result.report["accuracy"]["kappa"])
    assert snapshot(out) == before


@pytest.mark.parametrize("edited", [False, True])
def test_a_released_result_is_known_as_its_own_job_and_as_edited(then, folder, tmp_path, edited):
    out = shutil.copytree(folder / "then", tmp_path / "out")
    job = cb.Job(**cb.open_result(out).report["job"], out=out)
    if edited:
        gpd.read_file(out / "perimeters.gpkg").to_file(out / "perimeters.gpkg", layer="checked")
        with pytest.raises(cb.InputError, match=r"perimeters\.gpkg was changed"):
            cb.run(job)
    else:
        assert cb.run(job).affected_ha == pytest.approx(SCAR.sum() * 0.09, rel=0.05)
        assert not list(out.glob("*.edited*"))


FIRST, SECOND, SHADOW = disc(40, 35, 18), disc(80, 110, 20), disc(25, 110, 14)
LOOKS = {
    "2022-06-20": {},
    "2022-07-06": {"burn": FIRST},
    "2022-07-22": {"burn": FIRST | SECOND | SHADOW, "cloud": disc(80, 125, 10)},
    "2022-08-07": {"burn": FIRST | SECOND},
}


def scene_hectares(out):
    items = (json.loads(path.read_text()) for path in out.glob("catalog/*/item.json"))
    return {item["id"]: item["properties"]["cloudburn:affected_ha"] for item in items}


def test_a_released_watch_carries_on(commit, tmp_path):
    archive, out = Archive(tmp_path / "scenes"), tmp_path / "out"
    items = [archive.add(day, **covers) for day, covers in LOOKS.items()]
    settings = f"catalog = '{archive.save(items[:3])}'\nsince = 2022-07-01\nuntil = 2022-08-31\n"
    (job := tmp_path / "job.toml").write_text(f"{settings}chunks = 80\nout = 'out'\n")
    run_released(commit, "watch", job)
    old, old_items = cb.open_result(out).dataset.load(), scene_hectares(out)
    assert cb.watch_once(job).processed == []
    assert cb.open_result(out).dataset.equals(old)

    # The outputs are made again from the state that was carried over.
    shutil.rmtree(out / "map.zarr")
    cb.watch_once(job)
    burned, again = old.affected.values == 1, cb.open_result(out).dataset
    np.testing.assert_array_equal(again.affected == 1, burned)
    for name in {*old.data_vars} & {"burn_date", "last_clear_date", "severity", "provisional"}:
        np.testing.assert_array_equal(again[name].values[burned], old[name].values[burned], name)
    assert scene_hectares(out) == pytest.approx(old_items)

    # The first release confirmed all that it saw, and kept no look. The second needs no feed.
    is_first = commit == COMMITS[0]
    archive.save(items if is_first else items[3:])
    assert cb.watch_once(job).processed == [items[3]["id"]]
    result = cb.open_result(out)
    assert dice(layer(out) == 1, FIRST | SECOND | (SHADOW & is_first)) > 0.98
    assert (layer(out)[burned & FIRST] == 1).all()
    assert str(result.dataset.last_clear_date.values[80, 125])[:10] == "2022-07-06"
    assert result.perimeters["area_ha"].sum() == pytest.approx(result.affected_ha)
    assert not list(out.glob("**/*.edited-*"))
    assert sorted(path.name for path in (out / "watch-state").iterdir()) == [
        *("burns", "carried", "ledger.json", "looks", "periods")
    ]


def test_a_changed_job_can_replace_a_released_watch(commit, fire, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(
        f"catalog = '{fire.catalog}'\nsince = 2022-07-01\nuntil = 2022-07-31\nout = 'o'\n"
    )
    run_released(commit, "watch", job)
    assert cb.watch_once(cb.Job.from_file(job, min_area_ha=500, overwrite=True)).affected_ha == 0
    assert not [*tmp_path.glob("o/**/*.edited-*"), *tmp_path.glob("o/catalog/burns-*")]


def test_a_second_releases_watch_of_composites_keeps_their_days(tmp_path):
    catalog, _ = modis_series(tmp_path, dated=True)
    job = tmp_path / "job.toml"
    for until in ("2022-07-01", "2022-07-31"):
        job.write_text(f"catalog = '{catalog}'\nsince = 2022-06-01\nuntil = {until}\nout = 'o'\n")
        if until == "2022-07-01":
            run_released(COMMITS[1], "watch", job)
    assert cb.watch_once(job).provisional_ha == 0
    (fire,) = cb.open_result(tmp_path / "o").perimeters.to_dict("records")
    assert (fire["last_clear_date"], fire["burn_date"]) == ("2022-06-12", "2022-06-28")
