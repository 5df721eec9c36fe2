"""Planning time and graph size for a region of Spain's size.

The catalog is synthetic, and has no files.
"""

import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import dask
import numpy as np
import shapely
from affine import Affine

import cloudburn as cb
from benchmarks.common import SHRINK, print_table, run_parts
from cloudburn.commands.demo import synthetic
from cloudburn.grid import LONLAT, Grid, transformer
from tests.support.scenes import write_geojson

PASSES = 8  # of each path and row: half before and half after


def region(times):
    """An ellipse over Iberia, of about 505,000 km² × `times`."""
    size = np.sqrt(times)
    return shapely.affinity.scale(shapely.Point(-3.5, 40).buffer(1), 5.2 * size, 3.26 * size)


def items_over(area):
    """Scenes of Landsat's size and spacing, each in its own UTM zone."""
    west, south, east, north = area.bounds
    assets = {key: f"{key}.tif" for key in (*synthetic.ASSETS, "qa_pixel")}
    for path, lon in enumerate(np.arange(west, east + 1, 1.545)):
        for row, lat in enumerate(np.arange(south, north + 1, 1.43)):
            if area.distance(shapely.Point(lon, lat)) > 0.8:
                continue
            crs = f"EPSG:{32631 + int(lon // 6)}"
            x, y = np.round(np.divide(transformer(LONLAT, crs).transform(lon, lat), 30)) * 30
            grid = Grid(crs, Affine(30, 0, x - 117_015, 0, -30, y + 117_015), (7800, 7800))
            for number in range(PASSES):
                day = date(2022, 5, 1) + timedelta(16 * number + path * 7 % 16)
                yield synthetic.scene_item(f"{path}-{row}-{day}", str(day), grid, assets)


def measure_region(times, folder):
    area = region(times)
    job = cb.Job(
        catalog=synthetic.write_catalog(folder, list(items_over(area))),
        aoi=write_geojson(folder / "area.geojson", (area, {})),
        pre="2022-05-01/2022-07-03",
        post="2022-07-04/2022-09-30",
    )
    start = time.perf_counter()
    plan = cb.dry_run(job)
    seconds = time.perf_counter() - start
    nbr = cb.indices.nbr(cb.composite(cb.load(job.catalog, dates=job.post, aoi=job.aoi)))
    counts = len(plan["scenes"]), plan["chunks"], plan["scene_reads"], plan["tasks"]
    figures = (f"{n:,}" for n in (*counts, len(dask.optimize(nbr.data)[0].dask)))
    return [f"{times:g} × Spain", f"{seconds:.1f} s", *figures]


def planning():
    with tempfile.TemporaryDirectory() as folder:
        row = measure_region(1 / SHRINK**2, Path(folder))
    header = "Region", "Planning", "Scenes", "Chunks", "Scene reads", "Tasks, estimated"
    print_table([*header, "Tasks of a notebook's NBR"], [row])


if __name__ == "__main__":
    run_parts(__doc__, planning)
