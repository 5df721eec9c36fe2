"""One fire's area and 16 scenes, from a server that answers at once and from one 100 ms away."""

import os
import re
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from benchmarks.common import (
    CACHE,
    SHRINK,
    catalog_of,
    fire_places,
    measure,
    print_table,
    run_parts,
    write_scene,
)

SHAPE = 1100 // SHRINK, 1800 // SHRINK
WINDOWS = {"pre": "2016-05", "post": "2016-07"}
ODC_THREADS = 16


class LateHandler(SimpleHTTPRequestHandler):
    """Serves ranges of files on connections that stay open, as a bucket does."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        time.sleep(self.server.delay)
        if not os.path.isfile(path := self.translate_path(self.path)):
            return self.send_error(404)
        size = os.path.getsize(path)
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        start, stop = (int(wanted[1]), min(int(wanted[2]) + 1, size)) if wanted else (0, size)
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", stop - start)
        if wanted:
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
        self.end_headers()
        if self.command == "GET":
            with open(path, "rb") as file:
                self.connection.sendfile(file, start, stop - start)
        return None

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


class LateServer(ThreadingHTTPServer):
    request_queue_size, delay = 128, 0.0


@contextmanager
def serving(folder, delay):
    with LateServer(("127.0.0.1", 0), partial(LateHandler, directory=folder)) as server:
        server.delay = delay
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/items.json"
        finally:
            server.shutdown()


def scenes():
    fires = {"pre": [], "post": fire_places(SHAPE, 2)}
    days = {f"{month}-{3 * n + 1:02}": date for date, month in WINDOWS.items() for n in range(8)}

    def items(folder):
        return (write_scene(folder, day, SHAPE, fires[date], 0.15) for day, date in days.items())

    return catalog_of(f"windows-{SHAPE[1]}", items).parent


def ours(catalog):
    with tempfile.TemporaryDirectory(dir=CACHE) as out:
        windows = (f"--{name}={month}" for name, month in WINDOWS.items())
        return measure("cloudburn", "map", "--catalog", catalog, *windows, "--out", out)


def odc_stac(catalog):
    return measure("benchmarks.peers", "odc", catalog, ODC_THREADS, *WINDOWS.values())


def delays():
    best = {}
    for delay in (0, 0.1):
        with serving(scenes(), delay) as catalog:
            for run in (ours, odc_stac):
                best[run, delay] = min(run(catalog) for _ in range(2))
    names = {ours: "cloudburn, a whole run", odc_stac: "odc-stac, loading and medians"}
    rows = []
    for run, name in names.items():
        (near, *_), (far, _, peak) = best[run, 0], best[run, 0.1]
        rows.append(
            [name, f"{near:.1f} s", f"{far:.1f} s", f"{far / near:.2f}", f"{peak / 2**30:.2f} GiB"]
        )
    print_table(["", "No delay", "100 ms", "Ratio", "Peak memory"], rows)
    print(f"At 100 ms, a run takes {best[ours, 0.1][0] / best[odc_stac, 0.1][0]:.2f} × odc-stac")


if __name__ == "__main__":
    run_parts(__doc__, delays)
