"""Requests for each chunk of an output on S3: `python -m benchmarks.s3`.

The same scenes are mapped into moto with few chunks and with many. The difference in requests,
over the difference in chunks, leaves out what a run costs whatever its size.
"""

import re
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import cloudburn as cb
from benchmarks.common import print_table, run_parts
from tests.support.s3 import counting_bucket
from tests.support.scenes import fire_archive, pixel_box

CHUNKS = {4: 75, 20: 30}  # how many, and their side, on a grid of 120 × 150 pixels
CHUNK_KEY = re.compile(r"([^/]+)/\d+[./]\d+(?:[@=%].*)?$")


class Stop(Exception):
    pass


def stop_before_outputs(stage, share_done):
    if stage == "outputs":
        raise Stop


def stopped(job):
    with suppress(Stop):
        cb.run(job, progress=stop_before_outputs)


def by_layer(requests):
    """Requests for chunks, by method and layer, with all the stages' marks as one."""
    found = ((method, path, CHUNK_KEY.search(path)) for method, path in requests)
    return Counter(
        (method, "marks" if "/done/" in path else key[1]) for method, path, key in found if key
    )


def requests_by_run():
    with counting_bucket() as (bucket, requests), tempfile.TemporaryDirectory() as folder:
        archive, seen = fire_archive(Path(folder)), {}

        def count(name, chunks, action, job):
            requests.clear()
            action(job)
            seen[name, chunks] = list(requests)

        for chunks, side in CHUNKS.items():
            job = archive.job(f"{bucket}/{chunks}", chunks=side)
            count("A first run", chunks, cb.run, job)
            count("Replacing a result", chunks, cb.run, job)
            inset = job.replace(bbox=pixel_box(6, 114, 6, 144).bounds, out=f"{job.out}-area")
            count("An area with a margin", chunks, cb.run, inset)
            stopped(job)
            count("Resuming, with every stage finished", chunks, stopped, job)
    few, many = CHUNKS
    rows = []
    for name in dict.fromkeys(name for name, _ in seen):
        each = (len(seen[name, many]) - len(seen[name, few])) / (many - few)
        rows.append((name, f"{each:.1f}", round(len(seen[name, few]) - few * each)))
    print_table(("Run", "Requests for each chunk", "Other requests"), rows)
    counts = sorted(by_layer(seen["A first run", many]).items())
    print_table(("Request", "Layer", "For each chunk"), [(*key, n / many) for key, n in counts])


if __name__ == "__main__":
    run_parts(__doc__, requests_by_run)
