"""Map one period as a pair, and store its burns with their dates."""

from collections.abc import Mapping, Sequence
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
from cloudburn.pipeline.draft import classify, planes_of
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.season.pairs import ChosenDays, choose_days, store_pair
from cloudburn.pipeline.season.periods import Period
from cloudburn.pipeline.season.state import ChunkRecord, PeriodRecord, Season, StoredBurns

_LASTING_SHARE = 0.25  # of a scar; the rest may be too lightly burned to stand out from noise


def _lasts(pixels: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    return lasting >= _LASTING_SHARE * pixels


def _versions(chosen: ChosenDays, local: bool, reports: reported.Reports | None) -> dict[Tile, str]:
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
    days, series, near = chosen.days, chosen.series, chosen.series.steps_in(chosen.needed)
    burned, lasting = (mapped.affected == 1) & (days["near_burn"] > 0), days["lasting"] > 0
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
        burn_planes.carry_over(old.read(tile), planes, was_seen)
    return planes, None


def _classified(
    season: Season,
    chosen: ChosenDays,
    evidence: Mapping[str, da.Array],
    work: Workspace,
    old: PeriodRecord,
) -> tuple[dict[str, da.Array], PeriodRecord]:
    """The planes of the chunks of `work`, and the period's record with what the method said."""
    if reports := season.reports_in(chosen.period):
        evidence = {**evidence, reported.LAYER: reports.layer(*chosen.enclosing_days)}
    with warnings_apart() as warnings:
        mapped = classify(season.plan, evidence, season.training, work)
    said = {
        "attributes": old.attributes | {name: dict(v.attrs) for name, v in mapped.layers.items()},
        "details": dict(mapped.details),
        "severity": dict(mapped.severity) if mapped.severity else None,
        "reasons": old.reasons | (dict(mapped.verdicts.reasons) if mapped.verdicts else {}),
        "may_overstate": bool(mapped.may_overstate),
        "warnings": warnings,
    }
    return _dated_planes(season, chosen, mapped, work), old.model_copy(update=said)


def _redo(
    season: Season,
    chosen: ChosenDays,
    evidence: Mapping[str, da.Array],
    stale: Mapping[Tile, str],
    active: Sequence[Tile],
    old: PeriodRecord,
) -> PeriodRecord:
    """Classify the `active` chunks, and give all the `stale` ones a new folder."""
    earlier = [old.chunks.get(label_of(tile)) for tile in stale]
    folder = f"burns/{digest(old.folder, [*stale.items()], earlier)}"
    scratch = season.workspace(f"scratch/{folder}", active)
    found, new = _classified(season, chosen, evidence, scratch, old) if active else ({}, old)
    types = {
        name: kind for chunk in earlier if chunk for name, kind in old.types[chunk.folder].items()
    }
    types |= {name: plane.dtype.name for name, plane in found.items() if name != "lasts"}
    types |= BOOKKEEPING

    work = season.workspace(folder, [*stale])
    layers = {name: work.layer(name, kind, fill_of(name, kind)) for name, kind in types.items()}
    usable = {name: plane for name, plane in chosen.scanned.items() if name not in PLANES}
    own = [(t in active, chosen.series.days_at(t), season.stored(old, t)) for t in stale]
    groups = {"usable": usable, "found": found}
    work.derive("burns", partial(_burns, types), groups, layers, extras=own)
    if season.open_ended:
        storage.remove(scratch.url)
    chunks = old.chunks | {
        label_of(tile): ChunkRecord(folder, version) for tile, version in stale.items()
    }
    folders = {chunk.folder for chunk in chunks.values()}
    kept = {name: kinds for name, kinds in (old.types | {folder: types}).items() if name in folders}
    return new.model_copy(update={"chunks": chunks, "types": kept})


def _folder_of(season: Season, period: Period) -> str:
    return f"periods/{period.own.start}{season.stamp}"


def period_workspace(season: Season, period: Period) -> Workspace:
    return season.workspace(_folder_of(season, period))


def map_period(season: Season, period: Period, old: PeriodRecord | None = None) -> PeriodRecord:
    """The period's burns. A watch gives its `old` ones, of which only the stale are redone."""
    folder = _folder_of(season, period)
    # The last period's pair shows the ground that is far from any fire.
    work, pictured = season.workspace(folder), period == season.periods[-1]
    with warnings_apart() as warnings:
        chosen = choose_days(season, period, work)
    versions = _versions(chosen, season.plan.is_local, season.reports_in(period))
    read = season.workspace(f"{folder}/pair", work.tiles if pictured else [*versions])
    evidence = store_pair(season, chosen, read, pictured=pictured) if read.tiles else {}

    update = {"version": season.version_of(period), "folder": folder, "imagery_warnings": warnings}
    update |= {"points": season.points_version(period)}
    burns = (old or PeriodRecord()).model_copy(update=update)
    # A chunk that has lost its last candidate must still have its burns withdrawn.
    wanted = {t: v for t, v in chosen.versions.items() if label_of(t) in burns.chunks} | versions
    stale = {
        tile: version
        for tile, version in sorted(wanted.items())
        if version != burns.chunks.get(label_of(tile), ChunkRecord("", "")).version
    }
    active = [tile for tile in stale if tile in versions]
    return _redo(season, chosen, evidence, stale, active, burns) if stale else burns
