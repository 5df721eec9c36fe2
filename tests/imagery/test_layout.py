"""The choice of a map's grid, and of the chunks that are read."""

import numpy as np
import pyproj
import pytest
from affine import Affine

import cloudburn as cb
from cloudburn.commands.demo import synthetic
from cloudburn.grid import LONLAT, Grid, transformer
from tests.support.scenes import POST, PRE, layer, pixel_box, utm_grid

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def test_an_area_keeps_the_scenes_pixels(fire):
    whole = cb.load(fire.catalog, dates=PRE).red
    part = cb.load(fire.catalog, dates=PRE, bbox=pixel_box(20, 50, 33, 90).bounds).red
    assert 30 <= part.sizes["y"] <= 33
    np.testing.assert_array_equal(part, whole.sel(x=part.x, y=part.y))


@pytest.mark.slow
def test_scenes_of_two_utm_zones_join_with_no_seam(archive, tmp_path):
    """One round fire lies across the zone boundary, and neither scene holds all of it."""
    for zone, shift in ((29, -3200), (30, -400)):
        crs = f"EPSG:326{zone}"
        x, y = transformer(LONLAT, crs).transform(-6, 42)
        grid = Grid(crs, Affine(30, 0, round(x + shift), 0, -30, round(y + 1800)), (120, 120))
        burned = np.hypot(*np.meshgrid(grid.x - x, grid.y - y)) < 1000
        for day in (PRE, POST):
            values = synthetic.mix(synthetic.FOREST, synthetic.CHAR, burned * (day == POST))
            archive.add(day, grid=grid, name=f"{zone}-{day}", values=values)
    results = [cb.run(archive.job(tmp_path / str(n), chunks=n)) for n in (53, 2048)]
    np.testing.assert_array_equal(*(layer(result.out) for result in results))
    assert results[0].report["scars"]["count"] == 1
    assert results[0].affected_ha == pytest.approx(np.pi * 100, rel=0.04)
    assert not results[0].report["lower_bound"]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "+proj=laea +lat_0=40 +lon_0=-4"])
@pytest.mark.slow
def test_another_crs_gives_the_same_hectares(fire, mapped, tmp_path, crs):
    result = cb.run(fire.job(tmp_path, crs=crs, resolution=20))
    assert pyproj.CRS(result.dataset.rio.crs).equals(crs, ignore_axis_order=True)
    assert result.affected_ha == pytest.approx(mapped.affected_ha, rel=0.02)


def test_chunks_that_no_scene_covers_are_not_planned(archive):
    for day in (PRE, POST):
        for step in range(4):
            archive.add(
                day, grid=utm_grid(40, 40, down=400 * step, right=400 * step), name=f"{day}-{step}"
            )
    plan = cb.dry_run(archive.job(None, chunks=40))
    assert (plan["chunks"], plan["chunks_in_grid"], plan["scene_reads"]) == (4, 31**2, 8)


def test_like_may_have_ascending_y(fire):
    flipped = cb.load(fire.catalog, dates=PRE).sortby("y")
    assert cb.load(fire.catalog, dates=PRE, like=flipped).nir.variable.equals(flipped.nir.variable)


def test_like_keeps_a_grid_that_has_no_epsg_code(cases):
    after = cb.composite(cb.load(cases / "yucatan", dates="2018-05-09"))
    before = cb.composite(cb.load(cases / "yucatan", dates="2018-04-07", like=after))
    own = cb.load(cases / "yucatan", dates="2018-04-07").nir[0]
    assert (before.nir - after.nir).shape == own.shape
    np.testing.assert_array_equal(before.nir, own)
