"""`--during`: its time against decoding, its growth with the looks, and the plan of a region.

The seasons are synthetic in time. They repeat the two dates of `hotpot`, tiled, so that a third of
the ground burns at once, halfway through.
"""

import json
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import cloudburn as cb
from benchmarks.common import CACHE, KEYS, SHRINK, measure, print_table, run_parts, tiled_pair
from benchmarks.regions import items_over, region
from cloudburn.commands.demo import synthetic
from tests.support.scenes import write_geojson

FIRST_DAY = date(2016, 3, 1)


def season_of(side, looks, step):
    """The catalog, and the period from its second look to its last but one."""
    pair = tiled_pair(side)
    before, after = json.loads(pair.read_text())["features"]
    days = [FIRST_DAY + timedelta(step * number) for number in range(looks)]
    items = []
    for number, day in enumerate(days):
        item = before if number < looks // 2 else after
        items.append(
            item
            | {"id": str(day), "properties": item["properties"] | {"datetime": f"{day}T18:00:00Z"}}
        )
    catalog = pair.with_name(f"season-{looks}.json")
    catalog.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return catalog, f"{days[1]}/{days[-2]}"


def map_season(catalog, period):
    with tempfile.TemporaryDirectory(dir=CACHE) as out:
        seconds, peak = measure(
            "cloudburn", "map", "--catalog", catalog, "--during", period, "--out", out
        )
        if not cb.open_result(out).affected_ha:
            sys.exit("The season's fire was not found.")
    return seconds, f"{peak / 2**30:.2f} GiB"


def forty():
    side = 4096 // SHRINK
    catalog, period = season_of(side, 40, 5)
    decoding, _ = measure("benchmarks.peers", "decode", catalog, *KEYS)
    seconds, peak = map_season(catalog, period)
    row = f"{side:,}²", f"{decoding:.0f} s", f"{seconds:.0f} s", f"{seconds / decoding:.1f}", peak
    print_table(["Pixels of 40 looks", "Decoding", "The season", "Ratio", "Peak memory"], [row])


def growth():
    rows = []
    for looks in (40, 400):
        seconds, peak = map_season(*season_of(1024 // SHRINK, looks, 2))
        rows.append([looks, f"{seconds:.0f} s", f"{seconds / looks:.2f} s", peak])
    print_table([f"Looks of {1024 // SHRINK:,}²", "Time", "Time a look", "Peak memory"], rows)


def spain():
    area = region(1 / SHRINK**2)
    with tempfile.TemporaryDirectory() as folder:
        job = cb.Job(
            catalog=synthetic.write_catalog(Path(folder), list(items_over(area))),
            aoi=write_geojson(Path(folder, "area.geojson"), (area, {})),
            during="2022-06/2022-08",
        )
        start = time.perf_counter()
        plan = cb.dry_run(job)
    counts = len(plan["scenes"]), plan["chunks"], plan["scene_reads"], plan["tasks"]
    sizes = (f"{plan[key] / 1e9:,.0f} GB" for key in ("bytes_to_read", "bytes_to_store"))
    row = [f"{time.perf_counter() - start:.1f} s", *(f"{n:,}" for n in counts), *sizes]
    print_table(
        ["Planning", "Scenes", "Chunks", "Scene reads", "Tasks", "To read", "To store"], [row]
    )


def compile_kernels():
    map_season(*season_of(512, 4, 5))


if __name__ == "__main__":
    run_parts(__doc__, forty, growth, spain, before=compile_kernels)
