"""The released cloudburn, taken from git history and run by this interpreter."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import suppress
from functools import cache

from tests.conftest import skip_or_fail
from tests.support.processes import ROOT, finished

COMMIT = "cbee547"


@cache
def released_tree():
    """The release's files. They stay between test runs, and so do Numba's compiled kernels."""
    tree = ROOT / ".released_cache" / COMMIT
    if not tree.exists():
        command = "git", "archive", COMMIT, "cloudburn", "catalogs", "docs"
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        if archive.returncode:
            skip_or_fail(f"needs the released commit {COMMIT}: run git fetch --unshallow")
        tree.parent.mkdir(exist_ok=True)
        unpacked = tempfile.mkdtemp(dir=tree.parent)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(unpacked, filter="data")
        with suppress(OSError):  # another test process was quicker
            os.rename(unpacked, tree)
    return tree


def released_python(*arguments, status=0):
    """Run Python so that `import cloudburn` finds the release, and check the exit status."""
    environment = os.environ | {"PYTHONPATH": str(released_tree())}
    done = finished(sys.executable, "-P", *arguments, env=environment)
    assert done.returncode == status, done.stderr
    return done


def run_released(*arguments, status=0):
    """Run the released command line. Returns the finished process, with `stdout` and `stderr`."""
    return released_python("-m", "cloudburn", *arguments, status=status)
