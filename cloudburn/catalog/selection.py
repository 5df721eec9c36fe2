"""Which of the scenes that a search found are worth reading."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import timedelta

import shapely
from shapely.geometry.base import BaseGeometry

from cloudburn.catalog.item_assets import NO_BANDS, keys_of
from cloudburn.catalog.profiles import PoorScenes, generic
from cloudburn.catalog.scenes import Scene
from cloudburn.errors import note, warn
from cloudburn.inputs.area import Area
from cloudburn.inputs.record import LeftOut

Replaces = Callable[[Sequence[Scene], Scene, BaseGeometry], bool]
"""Whether some better scenes can stand in for a poor one, on the ground that it shows."""

_COVERED = 0.97  # footprints of one path and row differ at their edges
_LITTLE_CLOUD = 20  # percent
_NEAR = timedelta(16)  # one Landsat's revisit


def why_no_bands(scene: Scene) -> str:
    item = scene.item or {}
    return item.get("properties", {}).get(NO_BANDS) or (
        f"Scene {scene.id} has no asset that is a known band. Say which is which, as in "
        f"--assets nir=KEY,swir22=KEY. Its assets are {keys_of(item)}."
    )


def usual_bands(scenes: Sequence[Scene]) -> dict[str | None, list[str]]:
    """For each collection, the bands that at least half of its scenes have."""
    groups = defaultdict(list)
    for scene in scenes:
        groups[scene.collection].append(scene)
    usual = {}
    for collection, group in groups.items():
        counts = Counter(band for scene in group for band in scene.bands)
        usual[collection] = [band for band, count in counts.items() if 2 * count >= len(group)]
    return usual


def _flaw(scene: Scene) -> PoorScenes | None:
    names = " ".join([scene.id, *(asset.href for asset in scene.bands.values())])
    rules = (*scene.profile.poor_scenes, *generic().poor_scenes)
    return next((r for r in rules if scene.day >= r.since and re.search(r.pattern, names)), None)


def _by_reason(scenes: Sequence[Scene]) -> dict[str, list[str]]:
    ids = defaultdict(list)
    for scene in scenes:
        if flaw := _flaw(scene):
            ids[flaw.reason].append(scene.id)
    return ids


def with_dead_links(scenes: Sequence[Scene]) -> list[Scene]:
    return [scene for scene in scenes if (flaw := _flaw(scene)) and flaw.unreadable]


def leave_out(scenes: Sequence[Scene]) -> str:
    """Note these poor scenes as left out. Returns a sentence that says so."""
    sentences = []
    for reason, ids in _by_reason(scenes).items():
        for name in ids:
            note(LeftOut(name=name, reason=f"{reason}; see --all-scenes"))
        sentences.append(f"{len(ids)} scene(s) were left out, such as {ids[0]}: {reason}.")
    return " ".join(sentences)


def cover_it(better: Sequence[Scene], poor: Scene, ground: BaseGeometry) -> bool:
    """Within one window, any look is as good as another."""
    seen = shapely.union_all([scene.outline.intersection(ground) for scene in better])
    return bool(seen.area >= _COVERED * ground.area > 0)


def are_either_side(better: Sequence[Scene], poor: Scene, ground: BaseGeometry) -> bool:
    """In a series, a poor look may be the only one just before or just after a fire."""
    before = [scene for scene in better if poor.day - _NEAR <= scene.day <= poor.day]
    after = [scene for scene in better if poor.day <= scene.day <= poor.day + _NEAR]
    return cover_it(before, poor, ground) and cover_it(after, poor, ground)


def without_poor(scenes: list[Scene], area: Area | None, replaces: Replaces | None) -> list[Scene]:
    """Less the poor scenes that sound ones, no cloudier, can replace. Warns of those that stay."""
    sound = [scene for scene in scenes if _flaw(scene) is None]
    sound_keys = {scene.key for scene in sound}

    def is_replaced(poor: Scene) -> bool:
        limit = max(poor.cloud_cover or 0, _LITTLE_CLOUD)
        better = [scene for scene in sound if (scene.cloud_cover or 0) <= limit]
        ground = poor.outline.intersection(area.lonlat) if area else poor.outline
        return replaces is not None and replaces(better, poor, ground)

    replaced = {s.key: s for s in scenes if s.key not in sound_keys and is_replaced(s)}
    leave_out(list(replaced.values()))
    kept = [scene for scene in scenes if scene.key not in replaced]
    for reason, ids in _by_reason(kept).items():
        warn(f"{len(ids)} of the scenes that are used may be poor, such as {ids[0]}: {reason}.")
    return kept
