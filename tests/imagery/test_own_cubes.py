"""Users' own cubes, from cloudburn, stackstac, odc-stac and files."""

import copy

import numpy as np
import odc.stac
import pystac
import pytest
import stackstac

import cloudburn as cb
from tests.support.scenes import POST, PRE, layer

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")
BOTH = f"{PRE}/{POST}"


def items_of(archive, **table):
    """The archive's items as a provider gives them. `table` is their bands' `raster:bands`."""
    items = copy.deepcopy(archive.items)
    for item in items:
        for key, asset in item["assets"].items():
            asset |= {"href": str(archive.file(item, key)), "type": "image/tiff", "roles": ["data"]}
            asset["raster:bands"] = [{"data_type": "uint16"} | ({} if key == "qa_pixel" else table)]
    return items


LANDSAT = {"scale": 2.75e-5, "offset": -0.2, "nodata": 0}


def stacked(archive, table=LANDSAT, **options):
    return stackstac.stack(items_of(archive, **table), epsg=32629, snap_bounds=False, **options)


def from_odc(archive):
    items = [pystac.Item.from_dict(item) for item in items_of(archive, **LANDSAT)]
    return odc.stac.load(items, chunks={})


def saved(cube, path):
    cube.to_zarr(path, zarr_format=2) if path.suffix == ".zarr" else cube.to_netcdf(path)
    return path


def packed(cube):
    for band in cube.data_vars.values():
        band.encoding = {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -9999}
    return cube


CUBES = {
    "load": lambda fire, _: cb.load(fire.catalog, dates=BOTH, chunks=70),
    "in memory, turned": lambda fire, _: (
        cb.load(fire.catalog, dates=BOTH).compute().sortby("y").transpose("x", "time", "y")
    ),
    "stackstac": lambda fire, _: stacked(fire),
    "stackstac, cropped": lambda fire, _: stacked(fire)[..., 3:, 5:],
    "stackstac, centres": lambda fire, _: stacked(fire, xy_coords="center"),
    "stackstac, not rescaled": lambda fire, _: stacked(fire, rescale=False),
    "stackstac, no stated scale": lambda fire, _: stacked(fire, {}),
    "stackstac, as a Dataset": lambda fire, _: stacked(fire).to_dataset("band"),
    "odc-stac": lambda fire, _: from_odc(fire),
    "zarr": lambda fire, folder: saved(from_odc(fire), folder / "cube.zarr"),
    "netcdf": lambda fire, folder: saved(
        packed(cb.load(fire.catalog, dates=BOTH)), folder / "a.nc"
    ),
}


@pytest.mark.parametrize("kind", CUBES)
def test_a_users_cube_gives_the_catalogs_reflectance(fire, tmp_path, kind):
    theirs = cb.load(CUBES[kind](fire, tmp_path), dates=BOTH)[["nir", "swir22"]]
    ours = cb.load(fire.catalog, dates=BOTH)[["nir", "swir22"]].sel(x=theirs.x, y=theirs.y)
    assert theirs.sizes["x"] >= 145
    assert ours.nir.isnull().any()
    np.testing.assert_allclose(theirs.to_dataarray(), ours.to_dataarray(), atol=6e-5)


def test_a_job_maps_a_cube_as_it_maps_the_catalog(fire, mapped, tmp_path):
    result = cb.run(fire.job(tmp_path, catalog=cb.load(fire.catalog, dates=BOTH), chunks=100))
    assert result.warnings == mapped.warnings
    for name in ("affected", "index"):
        np.testing.assert_array_equal(layer(tmp_path, name), layer(mapped.out, name))


def test_earth_searchs_flag_corrects_the_offset_that_stackstac_applied(fire):
    items = items_of(fire, scale=2.75e-5, offset=-0.1, nodata=0)
    for item in items:
        item["id"] = f"S2A_29TNG_{item['properties']['datetime'][:10].replace('-', '')}_0_L2A"
        item["properties"]["earthsearch:boa_offset_applied"] = True
    cube = stackstac.stack(items, ["nir08", "swir22"], epsg=32629, snap_bounds=False)
    np.testing.assert_allclose(cb.load(cube, dates=PRE).nir[0], cube[0, 0] + 0.1, atol=1e-6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda cube: cube.drop_vars("spatial_ref"), "write_crs"),
        (lambda cube: cb.composite(cube), "no dates"),
        (lambda cube: cube.drop_isel(x=[3, 4]), "evenly spaced"),
        (lambda cube: cube[["nir"]].rename(nir="thing"), "--assets.*thing"),
        (lambda cube: cube.to_dataarray("band").drop_vars("band"), "does not name its bands"),
        (lambda cube: cube.isel(time=[0]), "nearest are of 2022-06-20"),
        (lambda cube: cube * 1e4, "--scale"),
    ],
)
def test_a_cube_that_cannot_be_mapped_says_why(fire, spoil, message):
    with pytest.raises(cb.InputError, match=message):
        cb.load(spoil(cb.load(fire.catalog, dates=BOTH)), dates=POST).nir.compute()
