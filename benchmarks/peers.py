"""What whole runs are compared with. The first argument names a function, and the rest are its."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urljoin
from urllib.request import urlopen

import numpy as np
import rasterio


def items_of(catalog):
    remote = catalog.startswith("http://")
    with urlopen(catalog) if remote else open(catalog, "rb") as file:
        items = json.load(file)["features"]
    for item in items:
        for asset in item["assets"].values():
            asset["href"] = urljoin(catalog, asset["href"])
            asset["roles"] = ["data"]
    return items


def decode(catalog, *keys):
    """Decode whole bands on two threads, and do nothing with them."""

    def read(href):
        with rasterio.open(href) as file:
            file.read(1)

    with ThreadPoolExecutor(2) as pool:
        list(
            pool.map(read, [item["assets"][k]["href"] for item in items_of(catalog) for k in keys])
        )


def odc(catalog, threads, *windows):
    """Load and mask six bands with odc-stac, and take each window's median. Nothing is kept."""
    import dask
    import odc.stac
    import pystac

    odc.stac.configure_rio(cloud_defaults=True)
    items = [pystac.Item.from_dict(item) for item in items_of(catalog)]
    stated = {"*": {"assets": {"*": {"data_type": "uint16", "nodata": 0}}}}
    cube = odc.stac.load(items, chunks={"x": 2048, "y": 2048}, stac_cfg=stated)
    bands = cube.drop_vars("qa_pixel").astype("float32") * np.float32(2.75e-5) - np.float32(0.2)
    clear = bands.where(cube.qa_pixel & 63 == 0)
    looks = (clear.sel(time=slice(window, window)) for window in windows)
    medians = (look.median("time") if look.sizes["time"] > 1 else look for look in looks)
    dask.compute(*(median.max() for median in medians), num_workers=int(threads))


def numba_cross_diffusion(image):
    from benchmarks.plain_stencil import plain_loop

    gaps = np.isnan(image)
    return np.where(gaps, np.nan, plain_loop(np.where(gaps, np.float32(127.5), image)))


def notebook(catalog, out):
    """The k-means job as a careful notebook would do it: float32, persisted, fitted on a sample."""
    import dask.array as da
    import stackstac
    from dask_ml.cluster import KMeans

    stack = stackstac.stack(
        items_of(catalog),
        assets=["nir08", "swir22", "qa_pixel"],
        chunksize=2048,
        dtype="float32",
        fill_value=np.float32("nan"),
        rescale=False,
        snap_bounds=False,
    ).data
    nir, swir = (stack[:, band] * 2.75e-5 - 0.2 for band in (0, 1))
    nbr = da.where(stack[:, 2].astype("uint16") & 63 == 0, (nir - swir) / (nir + swir), np.nan)
    grey = ((nbr[0] - nbr[1] + 1) * 127.5).astype("float32")
    smooth = grey.map_overlap(numba_cross_diffusion, depth=200, boundary="none", meta=grey._meta)
    smooth = smooth.persist()
    sample = smooth[::8, ::8].compute()
    sample = da.from_array(sample[~np.isnan(sample)][:, None], chunks=500_000)
    centres = np.sort(KMeans(5, random_state=0).fit(sample).cluster_centers_[:, 0])
    split = min(range(1, 5), key=lambda k: k * centres[:k].var() + (5 - k) * centres[k:].var())
    affected = da.where(da.isnan(smooth), 255, smooth > centres[split - 1 : split + 1].mean())
    affected.astype("uint8").to_zarr(f"{out}/affected.zarr")
    smooth.to_zarr(f"{out}/filtered.zarr")


if __name__ == "__main__":
    {"decode": decode, "odc": odc, "notebook": notebook}[sys.argv[1]](*sys.argv[2:])
