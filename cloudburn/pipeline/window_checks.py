"""Signs that a fire fell inside --pre or --post, where a median hides it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import dask.array as da
import numba
import numpy as np

from cloudburn.chunked.tiles import Tile, gather_tiles
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify.flags import FAINT_SEED, SEED, has
from cloudburn.classify.mapping import Mapped
from cloudburn.classify.methods.registry import METHODS
from cloudburn.classify.needs import DAY, Needs
from cloudburn.errors import InputError, collecting_warnings, warn
from cloudburn.imagery.chunk_medians import END_STRIDE, Median
from cloudburn.imagery.reflectance import Bands
from cloudburn.job import Job
from cloudburn.pipeline.plan import Plan

LAST_SEEN, DAMAGED_BY = "last-seen", "damaged-by"
"""Layers of uint16 days since 1970, or 0: the last look of --post, and its first with damage."""

_SAMPLED = np.s_[::END_STRIDE, ::END_STRIDE]
_LEAST_HA = 3
_REACH = 3  # pixels around one on a scar's edge
_LEAST_CONTACTS = 5  # of the seven on a straight edge; a seam that only crosses it gives fewer


def seeding_needs(plan: Plan) -> Needs | None:
    """The default method's test for damage, which serves the checks of every method."""
    if plan.job.method == "auto":
        return plan.needs
    job = Job(catalog="earth-search", target=plan.job.target)  # any catalog: only the target counts
    with collecting_warnings() as warnings:
        known = len(warnings)
        try:
            return METHODS["auto"].needs(job, plan.needs.bands, bool(plan.pre))
        except InputError:
            return None
        finally:
            del warnings[known:]  # they are about a method that the job does not use


def _solid_pixels(found: np.ndarray) -> int:
    solid = found[1:, 1:] & found[:-1, 1:] & found[1:, :-1] & found[:-1, :-1]
    return int(solid.sum()) * END_STRIDE**2


def _sampled(planes: Mapping[str, np.ndarray]) -> Bands:
    return {name: values[_SAMPLED] for name, values in planes.items()}


@dataclass(frozen=True)
class Windows:
    """One chunk's composites, compared with their own first and last looks."""

    needs: Needs
    post: Median
    pre: Median | None

    @cached_property
    def _after(self) -> Bands:
        return _sampled(self.post.bands | {DAY: self.post.last_day})

    @cached_property
    def _before(self) -> Bands | None:
        return _sampled(self.pre.bands | {DAY: self.pre.last_day}) if self.pre else None

    @property
    def _noticeable(self) -> float:
        low, high = self.needs.index.value_range
        return (high - low) / 20

    def _damage(self, later: Bands, earlier: Bands | None) -> np.ndarray:
        return self.needs.index.evaluate(later, earlier) * self.needs.index.damage_sign

    def _seeds(self, later: Bands, earlier: Bands | None, kinds: int) -> np.ndarray:
        return has(self.needs.evaluate(later, earlier)["flags"], kinds)

    def count_late(self, counted: np.ndarray) -> int:
        """About how many `counted` pixels show damage at the last look that the median hides."""
        if not self.post.last:
            return 0
        last, before = self.post.last | {DAY: self._after[DAY]}, self._before
        late = self._damage(last, before) - self._damage(self._after, before) > self._noticeable
        if _solid_pixels(late := late & counted[_SAMPLED]):
            late &= self._seeds(last, before, SEED | FAINT_SEED)
            late &= ~self._seeds(self._after, before, SEED | FAINT_SEED)
        return _solid_pixels(late)

    def count_early(self, counted: np.ndarray) -> int:
        """About how many were damaged within --pre, so early that its median shows it."""
        if self.pre is None or self._before is None or self.pre.first_day is None:
            return 0
        first = self.pre.first | {DAY: self.pre.first_day[_SAMPLED]}
        last = self.pre.last | {DAY: self._before[DAY]}
        within = self._damage(last, first)
        early = (within > self._noticeable) & (self._damage(self._before, first) > within / 3)
        # A shadow or a wet field at the last look would be gone by --post.
        early &= counted[_SAMPLED] & (self._damage(self._after, first) > within / 3)
        if _solid_pixels(early):
            early &= self._seeds(last, first, SEED)
        return _solid_pixels(early)

    def day_layers(self) -> dict[str, np.ndarray]:
        last = damaged_by = self.post.last_day
        if (first := self.post.first_day) is not None:
            at_first = self._damage(self.post.first, self._before)
            grew = self._damage(self._after, self._before) - at_first > self._noticeable
            grew = grew.repeat(END_STRIDE, 0).repeat(END_STRIDE, 1)[: len(last), : last.shape[1]]
            # What shows in the median had happened by about the middle of the looks.
            damaged_by = np.where(grew, np.ceil((first + last) / 2), first)
        days = {LAST_SEEN: last, DAMAGED_BY: damaged_by}
        return {name: np.fmax(values, 0).astype(np.uint16) for name, values in days.items()}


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
def _seen_too_early(affected: np.ndarray, seen: np.ndarray, damaged_by: np.ndarray) -> np.ndarray:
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


def with_unseen(
    mapped: Mapped, layers: Mapping[str, da.Array], plan: Plan, work: Workspace
) -> Mapped:
    """The area's map, marked where a scar stops at ground that has not been seen since.

    `layers` are those of all the ground that was read, and `work` is the area's workspace.
    """
    if LAST_SEEN not in layers or min(plan.area.grid.shape) < 2 * _REACH:
        return mapped
    window, chunks = plan.area.window_in(plan.read), plan.area.chunks
    days = (layers[name][window].rechunk(chunks) for name in (LAST_SEEN, DAMAGED_BY))
    found = da.map_overlap(
        _seen_too_early,
        mapped.affected,
        *days,
        depth=2 * _REACH,
        boundary="none",
        meta=np.empty((0, 0), bool),
    )
    unseen = work.keep("seen-too-early", found)
    if not sum(gather_tiles(_count, unseen, tiles=work.tiles)):
        return mapped
    warn(
        "A scar stops where the ground was last seen before the scar was, as at the edge of an "
        "earlier pass. It may go on there: extend --post to a later clear look, and start it "
        "after the event."
    )
    return replace(mapped, unseen=unseen if mapped.unseen is None else unseen | mapped.unseen)
