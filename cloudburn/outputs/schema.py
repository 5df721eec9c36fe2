"""The content of report.json. `python -m cloudburn.outputs.schema` prints its JSON schema."""

import json
from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, GetPydanticSchema, TypeAdapter, with_config
from typing_extensions import TypedDict  # pydantic cannot use typing's before Python 3.12

from cloudburn.inputs.record import Inputs

HectaresByName = dict[str, float]
InputsJson = Annotated[dict[str, Any], GetPydanticSchema(lambda _, schema: schema(Inputs))]
_with_more_keys = with_config(ConfigDict(extra="allow"))


class ScarRecord(TypedDict):
    """A row of perimeters.gpkg or of rejected.gpkg, with a point inside it."""

    scar: int
    area_ha: float
    confidence: float | None
    hotspots: NotRequired[int]
    reason: NotRequired[str]
    touches_unobserved: NotRequired[bool]
    touches_edge: NotRequired[bool]
    burn_date: NotRequired[str]
    last_burn_date: NotRequired[str]
    last_clear_date: NotRequired[str]
    status: NotRequired[Literal["confirmed", "provisional"]]
    lon: float
    lat: float


class ScarSummary(TypedDict):
    """The scars that count, and how many of them may go on unseen."""

    count: int
    touching_unobserved: int
    touching_edge: int
    largest: list[ScarRecord]


class Inclusion(TypedDict):
    """The --min-confidence that would add most of the likelier ground that was turned down."""

    min_confidence: float
    adds_ha: float


class RejectedSummary(TypedDict):
    """The scars that were turned down, with their hectares by reason."""

    count: int
    hectares: HectaresByName
    largest: list[ScarRecord]
    to_include: Inclusion | None


class HotspotCounts(TypedDict):
    """Points that were read, those that fit the area and dates, and those of them at no scar."""

    read: int
    used: int
    unmatched: int


class SeveritySummary(TypedDict):
    """Hectares by class. The offset is that of the largest fire."""

    index: str
    limits: list[float]
    own_limits: NotRequired[bool]
    offset: float
    offset_subtracted: NotRequired[bool]
    hectares: HectaresByName


class CbiCalibration(TypedDict):
    """The field plots behind the estimate, and how well it fits them."""

    place: str
    plots: int
    fires: int
    agreement: float
    rmse: float


class CbiSummary(TypedDict):
    """The Composite Burn Index. Ungraded ground burned under cover unlike the plots'."""

    hectares: HectaresByName
    ungraded_ha: float
    limits: list[float]
    calibration: CbiCalibration


@_with_more_keys
class ZoneRow(TypedDict):
    """A row of zones.csv. It also has CLASS_ha for each class of severity."""

    zone: str
    affected_ha: float
    unobserved_ha: float
    area_ha: float


class AccuracySummary(TypedDict):
    """The rows of the matrix are the map. A figure that is undefined is null."""

    kappa: float | None
    kappa_variance: float | None
    kappa_interval: list[float | None]
    kappa_unobserved_as_unaffected: float | None
    overall_accuracy: float | None
    users_accuracy: float | None
    producers_accuracy: float | None
    commission: float | None
    omission: float | None
    dice: float | None
    classes: list[int]
    matrix: list[list[int]]
    pixels: int
    unobserved_pixels: list[int]


@_with_more_keys
class MethodSummary(TypedDict):
    """Each method adds keys of its own, such as its thresholds or its centres."""

    name: str
    index: str
    signal: str
    filter: str
    filter_settings: dict[str, Any]
    steps: int | str | None


class SceneRecord(TypedDict):
    """The date of a composite is START/END. A scene that was skipped has an error."""

    id: str
    date: str
    platform: str | None
    cloud_cover: float | None
    href: str | None
    window: Literal["pre", "post", "before", "during", "after"]
    new_ha: NotRequired[float]
    error: NotRequired[str]


@_with_more_keys
class FailedScene(TypedDict):
    """A scene that could not be used. Two windows give all the keys of its record."""

    id: str
    error: str


class TimelineEntry(TypedDict):
    """A look that changed a season's map."""

    date: str
    new_ha: float
    provisional_ha: float
    withdrawn_ha: float


class LookDates(TypedDict):
    """The days that the earlier and the later looks span, as DAY or START/END."""

    pre: str | None
    post: str


class GridRecord(TypedDict):
    """The transform is affine, and the shape is rows and columns."""

    crs: str
    transform: list[float]
    shape: list[int]


class MapFigures(TypedDict):
    """What is measured on the finished map."""

    affected_ha: float
    unobserved_ha: float
    observed_ha: float
    excluded_ha: float
    unobserved_water_ha: float
    cbi: NotRequired[CbiSummary]
    severity: NotRequired[SeveritySummary]
    classes: NotRequired[HectaresByName]
    zones: NotRequired[list[ZoneRow]]
    rejected_ha: NotRequired[float]
    rejected: NotRequired[RejectedSummary]
    accuracy: NotRequired[AccuracySummary]
    hotspots: NotRequired[HotspotCounts]


class SeasonFigures(TypedDict, total=False):
    """A season has all of these. Two windows have only `failed`, and only if some scene did."""

    during: str
    months: HectaresByName
    timeline: list[TimelineEntry]
    provisional_ha: float
    outlasting_fires: int
    long_unseen_ha: float
    failed: list[FailedScene]


class Report(MapFigures, SeasonFigures):
    """cloudburn's report.json. A later release may add keys under the same format_version."""

    format_version: int
    cloudburn_version: str
    target: str
    may_overstate: bool
    lower_bound: bool
    warnings: list[str]
    dates: LookDates
    method: MethodSummary
    scars: ScarSummary
    scenes: list[SceneRecord]
    picture_bands: list[str]
    grid: GridRecord
    inputs: InputsJson
    job: dict[str, Any]


def json_schema() -> dict[str, Any]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | TypeAdapter(Report).json_schema()


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
