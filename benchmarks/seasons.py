"""`--during` and `watch` on synthetic seasons that are cloudy, with fires on many dates."""

import json
import shutil
import tempfile
import threading
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import cloudburn as cb
from benchmarks.common import (
    CACHE,
    COST,
    FIRE,
    SHRINK,
    against_decoding,
    catalog_of,
    fire_places,
    measure,
    print_table,
    run_parts,
    write_scene,
)
from cloudburn import storage
from cloudburn.grid import LONLAT, Grid
from tests.support.provider import Provider

FIRE_HA = 2950
FIRST_DAY = date(2016, 5, 1)


def season_of(side, looks, fires):
    """A look every 8 days under 15% of cloud. From the ninth on, each shows one more fire."""
    shape = side, side
    places = fire_places(shape, fires)

    def items(folder):
        for look in range(looks):
            day = str(FIRST_DAY + timedelta(8 * look))
            yield write_scene(folder, day, shape, places[: max(look - 7, 0)], 0.15)

    return catalog_of(f"season-{side}-{looks}", items), len(places)


def size_of(folder):
    return sum(file.size for file in storage.listing(str(folder)).values())


def check_found(out, fires):
    if not 0.8 < (share := cb.open_result(out).affected_ha / fires / FIRE_HA) < 1.2:
        raise RuntimeError(f"The run mapped {share:.0%} of what burned.")


def region():
    (catalog, fires), sizes, done = season_of(4096 // SHRINK, 30, 12), [0], threading.Event()
    with tempfile.TemporaryDirectory(dir=CACHE) as out:

        def watch_disk():
            while not done.wait(1):
                sizes.append(size_of(out))

        threading.Thread(target=watch_disk, daemon=True).start()
        job = "--catalog", catalog, "--during", "2016-07/2016-10", "--workers", 2
        cost = measure("cloudburn", "map", *job, "--out", out)
        done.set()
        check_found(out, fires)
    print_table(["", *COST], against_decoding("The season", catalog, cost))
    print(f"Most on disk: {max(sizes) / size_of(catalog.parent):.3f} × the files\n")


def _watched_region(side):
    """Six looks with a fire in every million pixels, and then a scene of one corner of them."""
    shape, corner = (side, side), (1024 // SHRINK,) * 2
    fires = fire_places(shape, max(side**2 // 2**20, 1))

    def items(folder):
        days = [str(FIRST_DAY + timedelta(8 * look)) for look in range(7)]
        for look, day in enumerate(days[:-1]):
            yield write_scene(folder, day, shape, fires * (look > 2), 0.15)
        inside = [fire for fire in fires if (np.add(fire, FIRE) <= corner).all()]
        yield write_scene(folder, days[-1], corner, inside, 0.15)

    return catalog_of(f"watched-{side}", items), len(fires)


def watch():
    """CPU time of a first pass, of one that takes in a small scene, and of one with nothing new."""
    rows = []
    for side in (1024 // SHRINK, 3072 // SHRINK, 5120 // SHRINK):
        catalog, fires = _watched_region(side)
        *_, before, last = (item["id"] for item in json.loads(catalog.read_text())["features"])
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            job, out, times = Path(folder, "job.toml"), Path(folder, "out"), []
            for until in (before, last, last):
                job.write_text(
                    f"catalog = '{catalog}'\nsince = 2016-05-05\nuntil = {until}\nout = 'out'"
                )
                times.append(f"{measure('cloudburn', 'watch', job).cpu_seconds:.1f} s")
            check_found(out, fires)
            state = size_of(out / "watch-state") / size_of(catalog.parent)
        rows.append((f"{side**2 / 1e6:.0f}", *times, f"{state:.2f} × the files"))
    print_table(["Million pixels", "First pass", "One new scene", "Nothing new", "State"], rows)


def one_fires_catalog(fields_a_look):
    """Two looks every five days for 16 months, as where two of Sentinel-2's orbits overlap."""
    shape, random = (768, 768), np.random.default_rng(0)
    fire, day_of_fire = [(263, 320)], date(2022, 6, 15)

    def items(folder):
        fields, older = [], []
        for offset in np.arange(-460, 61, 2.5).astype(int).tolist():
            day, cloud = str(day_of_fire + timedelta(offset)), random.choice([0.02, 0.1, 0.3, 0.7])
            if offset < -60 and len(older) == 8:  # links give the past its own URLs, at no cost
                model = older[random.integers(8)]
                shutil.copytree(folder / model["id"], folder / day, copy_function=_link)
                yield json.loads(json.dumps(model).replace(model["id"], day))
                continue
            fields += random.integers(0, 756, (fields_a_look * (offset >= -60), 2)).tolist()
            item = write_scene(folder, day, shape, fire * (offset > 0), cloud, fields)
            older += [item] * (offset < -60)
            yield item

    return catalog_of(f"one-fire-{fields_a_look}", items)


def _link(source, target):
    Path(target).hardlink_to(source)


def one_fire():
    rows = []
    for name, fields in (("Nothing else changes", 0), ("Fields are ploughed at every look", 10)):
        catalog = one_fires_catalog(fields)
        items = json.loads(catalog.read_text())["features"]
        place = items[0]["properties"]
        grid = Grid.from_json(
            {
                "crs": "EPSG:32611",
                "transform": place["proj:transform"],
                "shape": place["proj:shape"],
            }
        )
        with Provider(catalog.parent, items) as server, tempfile.TemporaryDirectory() as out:
            where = "--collection", "landsat-c2-l2", "--bbox", *grid.outline(LONLAT).bounds
            job = "--catalog", server.url, *where, "--during", "2022-06-15"
            measure("cloudburn", "map", *job, "--out", out)
            scenes = len(cb.open_result(out).report["scenes"])
        whole = size_of(catalog.parent) / len(items)
        rows.append(
            (name, scenes, f"{sum(server.sent) / 1e6:.0f} MB", f"{sum(server.sent) / whole:.0f}")
        )
    print_table(["Ground", "Scenes", "Fetched", "As whole scenes"], rows)


def compile_kernels():
    with tempfile.TemporaryDirectory() as out:
        cb.run(cb.Job(catalog=season_of(400, 10, 1)[0], during="2016-07", out=out))


if __name__ == "__main__":
    run_parts(__doc__, region, watch, one_fire, before=compile_kernels)
