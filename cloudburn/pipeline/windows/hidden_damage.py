"""Signs that a fire fell inside --pre or --post, where a median hides it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numba
import numpy as np
import xarray as xr

from cloudburn.change.likeness import STEPS, UNSEEN, WET, ZERO, levels, scanned_bands
from cloudburn.change.pairs import levels_of
from cloudburn.chunked.stacks import Steps, map_stacks
from cloudburn.chunked.tiles import PlaneGroups, Tile, gather_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.mapping import Mapped
from cloudburn.classify.needs import DAY
from cloudburn.errors import InputError, warn
from cloudburn.inputs.dates import day_numbers
from cloudburn.pipeline.plan import Plan

LAST_SEEN, DAMAGED_BY = DAY_LAYERS = "last-seen", "damaged-by"
"""Layers of uint16 days since 1970, or 0: the last look of --post, and its first with damage."""

_NOTICEABLE, _PLAIN = 0.1 * STEPS, 0.3 * STEPS  # rises in the likeness to char
_LEAST_HA = 3
_REACH = 3  # pixels around one on a scar's edge
_LEAST_CONTACTS = 5  # of the seven on a straight edge; a seam that only crosses it gives fewer


@dataclass(frozen=True)
class Likeness:
    """The bands that give a look's likeness to char or, if not `burning`, to bare ground."""

    bands: tuple[str, ...]
    burning: bool

    @property
    def damaged(self) -> float:
        """The least level of plain damage. Only the near infrared tells char from bare soil."""
        return ZERO + _PLAIN * (self.burning and "nir" in self.bands)


def likeness_of(plan: Plan) -> Likeness | None:
    """None if the method's bands give no likeness."""
    burning = plan.job.target == "burn"
    try:
        return Likeness(scanned_bands(plan.bands, burning=burning), burning)
    except InputError:
        return None


def _ends(days: np.ndarray, steps: list[int], looks: list[np.ndarray]) -> np.ndarray:
    ends = np.full((3, *looks[0].shape[1:]), UNSEEN, np.uint16)
    first, last, first_day = ends
    first_day[:] = 0
    for day, (level, *_) in zip(days[steps], looks, strict=True):
        seen = level != UNSEEN
        np.copyto(last, level, where=seen)
        seen &= first_day == 0
        np.copyto(first, level, where=seen)
        first_day[seen] = day
    return ends


def ends_of(cube: xr.Dataset, likeness: Likeness, steps: Steps) -> dict[str, da.Array]:
    """The level of each pixel's `first` and `last` clear look, and the `first_day`."""
    looks = levels_of(cube, likeness.bands, burning=likeness.burning)
    function = partial(_ends, day_numbers(cube["time"]))
    ends = map_stacks(function, looks, steps, dtype=np.uint16, fill=UNSEEN, depth=3)
    return dict(zip(("first", "last", "first_day"), ends, strict=True))


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(values < WET, values.astype(np.float32), np.float32("nan"))


def _solid_pixels(found: np.ndarray) -> int:
    return int(np.count_nonzero(found[1:, 1:] & found[:-1, 1:] & found[1:, :-1] & found[:-1, :-1]))


@dataclass(frozen=True)
class WindowEnds:
    """One chunk's medians, compared with the `ends_of` each window that has several days."""

    likeness: Likeness
    planes: PlaneGroups

    def _median(self, date: str) -> np.ndarray:
        bands = {band: self.planes[date][band] for band in self.likeness.bands}
        return _known(levels(bands, burning=self.likeness.burning))

    def _end(self, date: str, which: str) -> np.ndarray:
        return _known(self.planes[f"{date}-ends"][which])

    def count_hidden(self, counted: np.ndarray) -> dict[str, int]:
        """The pixels that were damaged too `late` in --post, or too `early` in --pre."""
        counts, damaged = {}, self.likeness.damaged
        if "post-ends" in self.planes:
            last, usual = self._end("post", "last"), self._median("post")
            late = counted & (last >= damaged) & (usual < damaged) & (last - usual > _PLAIN)
            if "pre" in self.planes and late.any():
                late &= last - self._median("pre") > _PLAIN
            counts["late"] = _solid_pixels(late)
        if "pre-ends" in self.planes:
            first, last = self._end("pre", "first"), self._end("pre", "last")
            early = counted & (last >= damaged) & (last - first > _PLAIN)
            # A shadow or a wet field at the last look would be gone by --post.
            for date in ("pre", "post") if early.any() else ():
                early &= self._median(date) - first > (last - first) / 3
            counts["early"] = _solid_pixels(early)
        return counts

    def day_layers(self) -> dict[str, np.ndarray]:
        last = np.fmax(self.planes["post"][DAY], 0).astype(np.uint16)
        first = np.minimum(self.planes["post-ends"]["first_day"], last)
        grew = self._median("post") - self._end("post", "first") > _NOTICEABLE
        # What shows in the median had happened by about the middle of the looks.
        return {LAST_SEEN: last, DAMAGED_BY: np.where(grew, last - (last - first) // 2, first)}


def warn_of_hidden_damage(plan: Plan, counts: Mapping[str, int]) -> None:
    late, early = (counts[name] * plan.read.grid.central_hectares for name in ("late", "early"))
    if late >= _LEAST_HA:
        warn(
            f"About {late:,.0f} ha or more looks damaged only at the end of --post, and the "
            "window's median hides it. Start --post after the event."
        )
    if early >= _LEAST_HA:
        warn(
            f"About {early:,.0f} ha or more was damaged between the first and the last look of "
            "--pre, so the map misses or understates it. If that is the event, end --pre before "
            "it, or give its date with --during."
        )


@numba.njit(cache=True, nogil=True)
def _early_contacts(affected: np.ndarray, seen: np.ndarray, damaged_by: np.ndarray) -> np.ndarray:
    """Unaffected pixels along a scar that was first seen only after their own last look."""
    rows, columns = affected.shape
    contacts = np.zeros(affected.shape, np.bool_)
    for i in range(_REACH, rows - _REACH):
        for j in range(_REACH, columns - _REACH):
            beside = affected[i - 1, j] == 1 or affected[i + 1, j] == 1
            beside = beside or affected[i, j - 1] == 1 or affected[i, j + 1] == 1
            if beside and affected[i, j] == 0 and seen[i, j]:
                # By a vote, since the filter can carry a scar a pixel over the seam.
                votes = 0
                for row in range(i - _REACH, i + _REACH + 1):
                    for column in range(j - _REACH, j + _REACH + 1):
                        if affected[row, column] == 1:
                            votes += 1 if damaged_by[row, column] > seen[i, j] else -1
                contacts[i, j] = votes > 0
    found = np.zeros(affected.shape, np.bool_)
    for i, j in zip(*np.nonzero(contacts)):  # noqa: B905  (Numba's zip has no `strict`)
        around = contacts[i - _REACH : i + _REACH + 1, j - _REACH : j + _REACH + 1]
        found[i, j] = around.sum() >= _LEAST_CONTACTS
    return found


def _count(_: Tile, found: np.ndarray) -> int:
    return int(np.count_nonzero(found))


def seen_too_early(
    layers: Mapping[str, da.Array], plan: Plan, mapped: Mapped, work: Workspace
) -> da.Array | None:
    """Where a scar of the area's map stops at ground that has not been seen since, if anywhere.

    `layers` are those of all the ground that was read, and `work` is the area's workspace.
    """
    if LAST_SEEN not in layers or min(plan.area.grid.shape) < 2 * _REACH:
        return None
    days = (plan.in_area(layers[name]) for name in (LAST_SEEN, DAMAGED_BY))
    found = da.map_overlap(
        _early_contacts,
        mapped.affected,
        *days,
        depth=2 * _REACH,
        boundary="none",
        meta=np.empty((0, 0), bool),
    )
    unseen = work.keep("seen-too-early", found)
    if not sum(gather_tiles(_count, unseen, tiles=work.tiles)):
        return None
    warn(
        "A scar stops where the ground was last seen before the scar was, as at the edge of an "
        "earlier pass. It may go on there: extend --post to a later clear look, and start it "
        "after the event."
    )
    return unseen
