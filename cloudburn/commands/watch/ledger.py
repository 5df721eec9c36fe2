"""What a watch has done. Saving the ledger is the only step that commits anything.

It lists scenes, where a time cursor would lose those that arrive late or out of order.
"""

from datetime import date
from typing import Any

import shapely
from pydantic import BaseModel, ValidationError

from cloudburn import storage
from cloudburn.errors import InputError
from cloudburn.grid import Grid
from cloudburn.outputs.data.store import check_version

LEDGER_VERSION = 1
Place = tuple[int, int]


class Entry(BaseModel):
    """A mapped scene. `folder` holds its map of the chunks at `places`, made from `baseline`."""

    number: int
    scene: dict[str, Any]
    version: tuple[str, ...]
    day: date
    baseline: list[str]
    folder: str
    places: list[Place]
    new_ha: float = 0.0


class Failure(BaseModel):
    error: str
    attempts: int


class Pending(BaseModel):
    """Committed scenes that the outputs, or the user, have yet to hear of."""

    places: set[Place] = set()
    since: date = date.max
    processed: list[str] = []
    revised: list[str] = []

    def include(self, entry: Entry) -> None:
        """Mark a scene's chunks as stale, from its day on."""
        self.places |= set(entry.places)
        self.since = min(self.since, entry.day)


class Ledger(BaseModel):
    format_version: int = LEDGER_VERSION
    job: dict[str, Any]
    files: dict[str, str]  # digests of the job's area, mask and training data
    layout: dict[str, Any]
    region_wkb: str
    chunk: int
    scenes: dict[str, Entry] = {}
    failed: dict[str, Failure] = {}
    pending: Pending = Pending()

    @property
    def grid(self) -> Grid:
        return Grid.from_json(self.layout)

    @property
    def region(self) -> Any:
        return shapely.from_wkb(self.region_wkb)

    def in_order(self) -> list[Entry]:
        """By date and then by key, whatever the order of arrival."""
        return [self.scenes[k] for k in sorted(self.scenes, key=lambda k: (self.scenes[k].day, k))]

    def record(self, key: str, entry: Entry) -> None:
        old, pending = self.scenes.get(key), self.pending
        self.scenes[key] = entry
        pending.include(entry)
        if old:
            pending.include(old)
        if entry.scene["id"] not in pending.processed + pending.revised:
            (pending.revised if old else pending.processed).append(entry.scene["id"])

    def note_failures(self, errors: dict[str, str]) -> None:
        tried = {name: failure.attempts for name, failure in self.failed.items()}
        self.failed = {n: Failure(error=e, attempts=tried.get(n, 0) + 1) for n, e in errors.items()}

    @classmethod
    def load(cls, state: str) -> "Ledger | None":
        url = storage.join(state, "ledger.json")
        try:
            stored = storage.read_json(url)
            if stored is None:
                return None
            check_version(stored.get("format_version"), LEDGER_VERSION, url)
            return cls(**stored)
        except InputError:
            raise
        except (ValidationError, ValueError, AttributeError):
            raise InputError(
                f"The ledger {url} is damaged. Restore it, or delete it and pass --overwrite to "
                "map every scene again."
            ) from None

    def save(self, state: str) -> None:
        storage.write_json(storage.join(state, "ledger.json"), self.model_dump(mode="json"))
