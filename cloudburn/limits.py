"""Limits far above real use, past which a run would never end."""

from collections.abc import Mapping
from math import ceil

from cloudburn.errors import InputError

MOST_STEPS = 10_000  # the papers use 100 at most, and the halo grows with every step
MOST_SEARCHED_STEPS = 1_000  # a sweep or the stopping rule also scores each one
WIDEST_WINDOW = 101  # pixels; a median's cost grows with the square of it
WIDEST_SUBIMAGE = 1_024
LARGEST_SIGMA = 100
MOST_CHUNKS = 100_000  # 20 times the largest default grid, and a few million tasks
SMALL_CHUNK = 128
MOST_SMALL_CHUNKS = 2_000  # each costs more to schedule than to compute
MOST_WORKERS = 1_024
MOST_SAMPLES = 1_000_000
DEEPEST_SETTING = 8  # a job needs four levels, for the matrix in its filter table
LONGEST_JOB_FILE = 10_000_000  # characters, enough for 50,000 images


def check_at_most(name: str, value: float, most: int) -> None:
    if value > most:
        raise InputError(f"{name} must be at most {most:,}, not {value}.")


def _fits(shape: tuple[int, int], side: int) -> bool:
    count = ceil(shape[0] / side) * ceil(shape[1] / side)
    return count <= (MOST_CHUNKS if side >= SMALL_CHUNK else MOST_SMALL_CHUNKS)


def check_chunks(shape: tuple[int, int], side: int) -> None:
    """Refuse chunks so small for the grid that their tasks would swamp the scheduler."""
    if side < 1:
        raise InputError(f"chunks must be 1 pixel or more, not {side}.")
    if _fits(shape, side):
        return
    enough = next(2**power for power in range(8, 64) if _fits(shape, 2**power))
    raise InputError(
        f"chunks = {side} cuts {shape[1]:,} x {shape[0]:,} pixels into too many chunks: the limit "
        f"is {MOST_CHUNKS:,}, or {MOST_SMALL_CHUNKS:,} of under {SMALL_CHUNK} pixels. Give "
        f"--chunks {enough} or more."
    )


def check_depth(name: str, value: object, levels: int = DEEPEST_SETTING) -> None:
    """Refuse lists and tables that nest deeper than any setting does."""
    if isinstance(value, Mapping | list | tuple):
        if not levels:
            raise InputError(f"{name} is nested more than {DEEPEST_SETTING} levels deep.")
        for child in value.values() if isinstance(value, Mapping) else value:
            check_depth(name, child, levels - 1)
