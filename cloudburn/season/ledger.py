"""What a season has read and judged. Saving the ledger is the only step that commits anything.

It lists scenes, where a time cursor would lose those that arrive late or out of order.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import shapely
from pydantic import BaseModel

from cloudburn import storage
from cloudburn.grid import Grid
from cloudburn.inputs.dates import Dates
from cloudburn.pipeline.extent import Extent

LEDGER_VERSION = 2
LEDGER = "ledger.json"
Place = tuple[int, int]


@dataclass
class Look:
    """A scene that was read. `folder` names this revision of it, and holds its pixels if `stored`.

    It reaches the chunks at `places`, and saw some ground in those at `seen`. A `settled` scene
    was judged by an earlier release, and `passed_over` lists revisions that were worse than it.
    """

    record: dict[str, Any]
    version: tuple[str, ...]
    revision: str
    day: date
    start: date
    end: date
    folder: str
    footprint_wkb: str = ""
    places: list[Place] = field(default_factory=list)
    seen: list[Place] = field(default_factory=list)
    clear_pixels: int = 0
    dated_pixels: bool = False
    stored: bool = True
    settled: bool = False
    passed_over: list[str] = field(default_factory=list)

    @property
    def id(self) -> str:
        return self.record["id"]

    @property
    def dates(self) -> Dates:
        return Dates(self.start, self.end)


@dataclass
class Change:
    """What one day's looks showed. Only a day with seeds has a `folder`, for its `burned` chunks.

    It was judged on the looks named in `inputs`: all from `since` to its day, later ones up to
    `until` in the `changed` chunks and, if it had `seeds`, those of a year before. It built on the
    changes in the `earlier` folders.
    The burns that an earlier release found in a scene are `settled` under that scene's key.
    """

    day: date
    since: date
    until: date
    places: list[Place]
    changed: list[Place] = field(default_factory=list)
    inputs: list[str] = field(default_factory=list)
    earlier: list[str] = field(default_factory=list)
    seeds: int = 0
    folder: str = ""
    burned: list[Place] = field(default_factory=list)
    layers: dict[str, str] = field(default_factory=dict)
    hectares: float = 0.0
    withdrawn_ha: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)
    severity: dict[str, Any] | None = None
    reasons: dict[int, str] = field(default_factory=dict)
    may_overstate: bool = False
    warnings: list[str] = field(default_factory=list)
    settled: str = ""
    damaged: bool = False  # a stored chunk of it has gone


class Failure(BaseModel):
    error: str
    attempts: int


class Ledger(BaseModel):
    """`published` is a digest of what the outputs were last made from, and `layers` their types."""

    format_version: int = LEDGER_VERSION
    job: dict[str, Any]
    files: dict[str, str] = {}  # digests of the job's area, mask and training data
    layout: dict[str, Any]
    region_wkb: str
    chunk: int
    margin_km: float
    bands: list[str]
    first_day: date  # earlier looks serve only to compare with
    looks: dict[str, Look] = {}
    baseline: Look | None = None  # the median of a `pre` window
    changes: dict[str, Change] = {}
    failed: dict[str, Failure] = {}
    processed: list[str] = []  # scenes that the user has yet to hear of
    revised: list[str] = []
    warnings: list[str] = []  # of the imagery, from when it was read
    layers: dict[str, str] = {}
    published: str = ""
    published_warnings: list[str] = []
    items: dict[str, str] = {}  # of a watch's catalog, each with a digest

    @property
    def area(self) -> Extent:
        return Extent(Grid.from_json(self.layout), shapely.from_wkb(self.region_wkb), self.chunk)

    def looks_in_order(self) -> list[Look]:
        """By date and then by key, whatever the order of arrival."""
        return [self.looks[k] for k in sorted(self.looks, key=lambda k: (self.looks[k].day, k))]

    def looks_on(self, day: date) -> dict[str, Look]:
        return {key: self.looks[key] for key in sorted(self.looks) if self.looks[key].day == day}

    def changes_in_order(self) -> list[Change]:
        return sorted(self.changes.values(), key=lambda change: (change.day, not change.settled))

    def announce(self, look: Look, *, revised: bool) -> None:
        """Note a scene for the user to hear of, once."""
        if look.id not in self.processed + self.revised:
            (self.revised if revised else self.processed).append(look.id)

    def note_failures(self, errors: dict[str, str]) -> None:
        tried = {name: failure.attempts for name, failure in self.failed.items()}
        self.failed = {n: Failure(error=e, attempts=tried.get(n, 0) + 1) for n, e in errors.items()}

    def save(self, state: str) -> None:
        storage.write_json(storage.join(state, LEDGER), self.model_dump(mode="json"))
