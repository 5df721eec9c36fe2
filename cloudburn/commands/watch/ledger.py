"""What a watch has read and found. Saving the ledger is the only step that commits anything.

It lists scenes, where a time cursor would lose those that arrive late or out of order.
"""

from dataclasses import dataclass, field
from typing import Any

import shapely
from pydantic import BaseModel

from cloudburn import storage
from cloudburn.grid import Grid
from cloudburn.pipeline.extent import Extent
from cloudburn.pipeline.season.periods import Look
from cloudburn.pipeline.season.state import PeriodRecord

LEDGER_VERSION = 3
LEDGER = "ledger.json"
NEXT_LEDGER = "next-ledger.json"
"""That of a changed job, until its watch is whole enough to replace the old one."""
Detection = tuple[float, float, float, float, bool]
"""Its lon, lat, day, metres and trusted, as `read_hotspots` gives them."""
Place = tuple[int, int]


@dataclass
class WatchedLook(Look):
    """A scene that was read. If it is still `stored`, its pixels are in the folder of its `name`.

    It saw some ground in the chunks at `seen`. `passed_over` lists revisions that were worse.
    """

    version: tuple[str, ...] = ()
    revision: str = ""
    revisit_days: float = 16
    dated_pixels: bool = False
    stored: bool = False
    seen: list[Place] = field(default_factory=list)
    clear_pixels: int = 0
    passed_over: list[str] = field(default_factory=list)


class Ledger(BaseModel):
    """A watch's job and ground, its looks by their scenes' keys, and its periods' burns."""

    format_version: int = LEDGER_VERSION
    job: dict[str, Any]
    files: dict[str, str] = {}  # digests of the job's area, mask and training data
    layout: dict[str, Any]
    region_wkb: str
    chunk: int
    block: int  # the side of the state's chunks
    margin_km: float
    bands: list[str]
    stamp: str = ""  # in the names of its folders, to tell them from another job's
    looks: dict[str, WatchedLook] = {}
    baseline: WatchedLook | None = None  # the median of a `pre` window
    periods: dict[str, PeriodRecord] = {}  # by their first days
    carried: str = ""  # the folder of an earlier format's sightings
    processed: list[str] = []  # scenes that the user has yet to hear of
    revised: list[str] = []
    warnings: list[str] = []  # of the imagery, from when it was read
    published: str = ""  # a digest of what the outputs were made from
    published_warnings: list[str] = []
    items: dict[str, str] = {}  # of the catalog, each with a digest
    detections: list[Detection] = []  # over the area, since a feed of them forgets the old
    hectares: dict[str, float] = {}  # that each scene was last said to show, by its id

    @property
    def area(self) -> Extent:
        return Extent(Grid.from_json(self.layout), shapely.from_wkb(self.region_wkb), self.chunk)

    def looks_in_order(self) -> list[WatchedLook]:
        """By date and then by key, whatever the order of arrival."""
        return [self.looks[k] for k in sorted(self.looks, key=lambda k: (self.looks[k].day, k))]

    def announce(self, scene_id: str, *, revised: bool) -> None:
        """Note a scene for the user to hear of, once."""
        if scene_id not in self.processed + self.revised:
            (self.revised if revised else self.processed).append(scene_id)

    def save(self, url: str) -> None:
        storage.write_json(url, self.model_dump(mode="json", by_alias=True))
