"""Give each period's pair to be classified, and store its burns with their dates."""

from collections.abc import Iterator, Mapping
from functools import partial

import dask.array as da
import numpy as np
from scipy import ndimage

from cloudburn import storage
from cloudburn.change import burns as burn_planes
from cloudburn.change.burns import BOOKKEEPING, FLEETING, NO_DATE, Planes, fill_of
from cloudburn.change.scan import PLANES, usable_on
from cloudburn.chunked.checkpoints import label_of
from cloudburn.chunked.components import select_components
from cloudburn.chunked.tiles import PlaneGroups, Tile
from cloudburn.chunked.workspace import Workspace
from cloudburn.classify import reported
from cloudburn.classify.mapping import Mapped
from cloudburn.errors import warnings_apart
from cloudburn.pipeline.draft import Pair, planes_of
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.season.pairs import ChosenDays, scan_period, store_pair
from cloudburn.pipeline.season.periods import Period
from cloudburn.pipeline.season.state import ChunkRecord, PeriodRecord, Season, StoredBurns

_LASTING_SHARE = 0.25  # of a scar; the rest may be too lightly burned to stand out from noise


def _lasts(pixels: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    return lasting >= _LASTING_SHARE * pixels


def _versions(
    chosen: ChosenDays, local: bool, reports: reported.Hotspots | None
) -> dict[Tile, str]:
    """The chunks to classify, each with a digest of all the chunks that can bear on it."""
    tiles = [tile for tile, near in chosen.near.items() if near]
    if tiles and not local:
        return dict.fromkeys(chosen.versions, digest([*chosen.versions.values()]))
    rows, columns = np.array([tile.place for tile in chosen.versions]).max(axis=0) + 1
    active = np.zeros((rows, columns), bool)
    for tile in tiles:
        active[tile.place] = True
    groups, _ = ndimage.label(active, np.ones((3, 3)))
    members: dict[int, list[str]] = {}
    for tile in tiles:
        points = reports.within(tile).places if reports else []
        members.setdefault(groups[tile.place], []).extend([chosen.versions[tile], *points])
    digests = {group: digest(versions) for group, versions in members.items()}
    return {tile: digests[groups[tile.place]] for tile in tiles}


def _dated_planes(season: Season, chosen: ChosenDays, mapped: Mapped, work: Workspace) -> dict:
    """The method's planes and each pixel's dates. `lasts` is false on scars that time belies."""
    days = chosen.days
    series = chosen.series
    near = chosen.series.steps_in(chosen.needed)
    burned = (mapped.affected == 1) & (days["near_burn"] > 0)
    lasting = days["lasting"] > 0
    if season.plan.needs.evidence:
        lasts = select_components(burned, _lasts, lasting, tiles=work.tiles)
    else:
        lasts = burned & lasting  # such a method takes any change for damage
    return planes_of(mapped) | {
        "lasts": lasts,
        "burn_date": series.dates(days["first_burned"], near, latest=True),
        "last_clear_date": series.dates(days["last_unburned"], near, latest=False),
        **{name: days[name] for name in ("before", "first_burned", "after", "provisional")},
    }


def _burns(
    types: Mapping[str, str],
    tile: Tile,
    given: PlaneGroups,
    own: tuple[bool, np.ndarray, StoredBurns | None],
) -> tuple[Planes, None]:
    classified, days, old = own
    planes = burn_planes.blank(types, tile.shape)
    if classified:
        found = given["found"]
        burn, clear = (np.fmax(found[name], NO_DATE) for name in ("burn_date", "last_clear_date"))
        # Terra's and Aqua's composites overlap, so the earlier one can hold the later day.
        found |= {"burn_date": burn, "last_clear_date": np.minimum(clear, burn)}
        for name in planes.keys() & found.keys():
            planes[name][:] = found[name]
        fleeting = (found["affected"] == 1) & ~found["lasts"]
        planes["affected"][fleeting], planes["rejected"][fleeting] = 0, FLEETING
    if old:
        was_seen = partial(usable_on, np.stack([*given["usable"].values()]), days)
        burn_planes.keep_standing_burns(old.read(tile), planes, was_seen)
    return planes, None


def _with_remarks(record: PeriodRecord, mapped: Mapped, warnings: list[str]) -> PeriodRecord:
    """The period's record with what the method said."""
    said = {
        "attributes": record.attributes | {n: dict(v.attrs) for n, v in mapped.layers.items()},
        "details": dict(mapped.details),
        "severity": dict(mapped.severity) if mapped.severity else None,
        "reasons": record.reasons | (dict(mapped.verdicts.reasons) if mapped.verdicts else {}),
        "may_overstate": bool(mapped.may_overstate),
        "warnings": warnings,
    }
    return record.model_copy(update=said)


class _Revision:
    """Reads a period's pair. Its `stale` chunks get a new folder, and its others stay as they are.

    Of the stale chunks, those of `work` are near a candidate burn, and must be classified.
    """

    def __init__(self, season: Season, period: Period) -> None:
        self.season = season
        self.old = season.record_of(period)
        folder = season.folder_of(period)
        with warnings_apart() as self.imagery_warnings:
            self.chosen = scan_period(season, period)
        reports = season.reports_in(period)
        active = _versions(self.chosen, season.plan.is_local, reports)
        self.evidence = store_pair(season, self.chosen, [*active])
        if reports:
            self.evidence[reported.LAYER] = reports.layer(*self.chosen.enclosing_days)

        stored = {t: self.old.chunks.get(label_of(t)) for t in self.chosen.versions}
        # A chunk that has lost its last candidate must still have its burns withdrawn.
        wanted = {t: version for t, version in self.chosen.versions.items() if stored[t]} | active
        self.stale = {
            tile: version
            for tile, version in sorted(wanted.items())
            if not (chunk := stored[tile]) or chunk.version != version
        }
        self.earlier = [stored[tile] for tile in self.stale]
        self.folder = f"burns/{digest(folder, [*self.stale.items()], self.earlier)}"
        self.work = season.workspace(
            f"scratch/{self.folder}", [t for t in self.stale if t in active]
        )

    def _store(self, found: Mapping[str, da.Array]) -> dict[str, str]:
        """Store the stale chunks' planes, and return their types."""
        season, chosen = self.season, self.chosen
        types: dict[str, str] = {}
        for chunk in filter(None, self.earlier):
            types |= self.old.types[chunk.folder]
        types |= {name: plane.dtype.name for name, plane in found.items() if name != "lasts"}
        types |= BOOKKEEPING
        work = season.workspace(self.folder, [*self.stale])
        layers = {name: work.layer(name, kind, fill_of(name, kind)) for name, kind in types.items()}
        usable = {name: plane for name, plane in chosen.scanned.items() if name not in PLANES}
        own = [
            (tile in self.work.tiles, chosen.series.days_at(tile), season.stored(self.old, tile))
            for tile in self.stale
        ]
        groups = {"usable": usable, "found": found}
        work.derive("burns", partial(_burns, types), groups, layers, extras=own)
        if season.open_ended:
            storage.remove(self.work.url)
        return types

    def keep(self, mapped: Mapped | None, warnings: list[str]) -> None:
        """Store the burns, and then renew the period's record."""
        season, period, record, found = self.season, self.chosen.period, self.old, {}
        if mapped:
            record = _with_remarks(record, mapped, warnings)
            found = _dated_planes(season, self.chosen, mapped, self.work)
        types = record.types | ({self.folder: self._store(found)} if self.stale else {})
        chunks = record.chunks | {
            label_of(tile): ChunkRecord(self.folder, version)
            for tile, version in self.stale.items()
        }
        in_use = {chunk.folder for chunk in chunks.values()}
        renewed = {
            "version": season.version_of(period),
            "points": season.points_version(period),
            "folder": season.folder_of(period),
            "imagery_warnings": self.imagery_warnings,
            "chunks": chunks,
            "types": {folder: kinds for folder, kinds in types.items() if folder in in_use},
        }
        season.records[period.name] = record.model_copy(update=renewed)
        if season.commit:
            season.commit()


def stale_pairs(season: Season) -> Iterator[Pair]:
    """The pair of each period that has something new to classify."""
    for period in filter(season.is_stale, season.periods):
        revision = _Revision(season, period)
        if revision.work.tiles:
            yield Pair(revision.evidence, season.training, revision.work, revision.keep)
        else:
            revision.keep(None, [])
