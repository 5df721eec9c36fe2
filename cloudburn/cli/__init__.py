"""The command line. It only parses and prints, and imports nothing slow until a command runs."""

import atexit
import gc
import io
import os
import re
import sys
import traceback

from cloudburn.cli import process
from cloudburn.errors import CloudburnError

_NUMBER_COUNTS = {"--bbox": 4, "--value-range": 2}
_NUMBERS = re.compile(r"[\[(]?[-−+]?[\d.][-−+\d.,;eE\s]*[\])]?|,")


def _join_numbers(arguments: list[str]) -> list[str]:
    """Let `--bbox -6.3 41.5 -6.0 41.7` mean the same as the form with commas."""
    joined: list[str] = []
    for argument in arguments:
        flag, _, value = joined[-1].partition("=") if joined else ("", "", "")
        wanted = _NUMBER_COUNTS.get(flag, 0)
        if len(re.findall(r"\d[\d.]*", value)) < wanted and _NUMBERS.fullmatch(argument):
            joined[-1] = f"{flag}={value} {argument}"
        else:
            joined.append(argument)
    return joined


def _run(arguments: list[str]) -> None:
    from cloudburn.cli.commands import app

    try:
        with process.logging_as_asked():
            app(_join_numbers(arguments), prog_name="cloudburn")
    except Exception as error:
        if os.environ.get("CLOUDBURN_DEBUG"):
            traceback.print_exc()
        elif isinstance(error, CloudburnError):
            print(f"Error: {error}", file=sys.stderr)
        else:
            print(f"Error: {type(error).__name__}: {error}", file=sys.stderr)
            print("Set CLOUDBURN_DEBUG=1 to see where.", file=sys.stderr)
        sys.exit(error.exit_status if isinstance(error, CloudburnError) else 1)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input, 143 on SIGTERM and 1 for anything else."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    # Dask owns the parallelism; BLAS threads under it only fight for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a million lasting objects, which the collector would keep searching.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    process.reuse_freed_memory()
    with process.ending_on_sigterm(), process.redacting_streams():
        _run(sys.argv[1:] if arguments is None else arguments)
