"""A job: every setting of a run, from keywords, flags or a TOML file."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from cloudburn.antimeridian import BBox
from cloudburn.errors import InputError, choose
from cloudburn.inputs.area import parse_bbox
from cloudburn.inputs.dates import DateOrder
from cloudburn.inputs.location import LonLat, parse_point
from cloudburn.job.files import read_toml, with_paths_from
from cloudburn.job.image_pair import UNDATED, with_files_as_images
from cloudburn.job.settings import Settings, documented
from cloudburn.job.values import (
    CUBE,
    Hectares,
    Integers,
    Location,
    Names,
    Seed,
    Window,
    is_cube,
    listed,
    location,
    one_of,
    pairs,
    parse_catalog,
    parse_steps,
)
from cloudburn.limits import MOST_SAMPLES, MOST_WORKERS
from cloudburn.redaction import redact_all

METHODS = ["auto", "kmeans", "two-phase", "svm", "parallelepiped"]
"""The names of `classify.methods.registry`, which is too slow to import only to check a job."""
_ALTERNATIVES = {
    "aoi": ["bbox"],
    "bbox": ["aoi"],
    "catalog": ["images"],
    "images": ["catalog"],
    "during": ["pre", "post"],
    "pre": ["during"],
    "post": ["during"],
}
# These change where and how a map is made, and never the map.
_RUN_KEYS = {
    "out",
    "scheduler",
    "workers",
    "chunks",
    "overwrite",
    "max_pixels",
    "requester_pays",
    "skip_unreadable",
    "assess",
    "dry_run",
}


def _method_named(name: str) -> str:
    spellings = {known: known for known in METHODS} | {"k-means": "kmeans"}
    return spellings[choose("method", name, spellings)]


@documented("image")
class Image(Settings):
    """An image of one date: a file, or a folder or archive of its bands."""

    path: Location
    date: Window
    bands: Names | None = None


@documented("method")
class MethodOptions(Settings):
    """The `[method]` table. Each method reads the keys that concern it."""

    seed: Seed = 0
    min_seed_ha: Hectares | None = None
    min_confidence: Annotated[float, Field(ge=0, le=1)] | None = None
    growth: str = "fixed-edges"
    classes: Annotated[int, Field(ge=2, le=32)] = 5
    reclasses: Annotated[int, Field(ge=1)] | None = None
    backend: Annotated[str, one_of("backend", "auto", "histogram", "dask-ml")] = "auto"
    oif: bool = False
    class_field: str | None = None
    affected_classes: Annotated[tuple[str | int, ...], BeforeValidator(listed)] | None = None
    holdout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    max_samples: Annotated[int, Field(ge=2, le=MOST_SAMPLES)] = 2000
    c: Annotated[float, Field(gt=0)] = 10.0
    gamma: Annotated[float, Field(gt=0)] | Literal["scale"] = "scale"
    deviations: Annotated[float, Field(gt=0)] | None = None
    outside: Annotated[str, one_of("outside rule", "unclassified", "nearest")] = "unclassified"


@documented("assess")
class AssessOptions(Settings):
    """The `[assess]` table, and the options of `cloudburn assess`."""

    map_values: Integers | None = None
    all_classes: bool = False
    compare: Any = None
    correction: bool = False
    stratified: Annotated[int, Field(ge=2)] | None = None
    draw_sample: Location | None = None
    per_class: int = 100
    labelled_sample: Any = None
    seed: Seed = 0
    original: Location | None = None
    value_range: Annotated[tuple[float, float], BeforeValidator(listed)] | None = None


@documented("job")
class Job(Settings):
    """What to map, how, and where to put it.

    Examples
    --------
    >>> job = Job(catalog="earth-search", bbox=(-6.3, 41.5, -6.0, 41.7), during="2022-07")
    >>> job.replace(method="K-means").method
    'kmeans'
    """

    catalog: Annotated[Any, PlainValidator(parse_catalog)] = None
    collection: str | None = None
    aoi: Location | None = None
    bbox: Annotated[BBox, BeforeValidator(parse_bbox)] | None = None
    at: Annotated[LonLat, BeforeValidator(parse_point)] | None = None
    during: Window | None = None
    post: Window | None = None
    pre: Window | None = None
    since: Window | None = None
    until: Window | None = None
    lookback_days: Annotated[int, Field(ge=1, le=36_525)] = 400
    reach_days: Annotated[int, Field(ge=1, le=366)] = 60
    margin_km: Annotated[float, Field(ge=0, le=100)] | None = None
    platforms: Names | None = None
    max_cloud: Annotated[float, Field(ge=0, le=100)] | None = None
    all_scenes: bool = False
    requester_pays: bool = False
    skip_unreadable: bool = False
    profile: Location | None = None
    assets: Annotated[dict[str, str], BeforeValidator(pairs)] | None = None
    no_mask: bool = False
    images: tuple[Image, ...] | None = None
    bands: Names | None = None
    scale: Annotated[float, Field(gt=0)] | None = None
    offset: float | None = None
    nodata: float | None = None

    target: Annotated[str, one_of("target", "burn", "mine")] = "burn"
    method: Annotated[str, BeforeValidator(_method_named)] = "auto"
    method_options: MethodOptions = MethodOptions()
    index: Names | None = None
    filter: str = "cross-diffusion"
    filter_options: dict[str, Any] = Field(default_factory=dict)
    steps: Annotated[int | str, PlainValidator(parse_steps)] | None = None
    training: Location | None = None
    exclude: Location | None = None
    hotspots: Location | None = None
    min_area_ha: Hectares | None = None
    max_hole_ha: Hectares | None = None
    severity: Annotated[str, one_of("severity index", "dnbr", "rdnbr", "rbr")] = "dnbr"
    severity_limits: Annotated[tuple[float, ...], BeforeValidator(listed)] | None = None

    reference: Location | None = None
    reference_values: Integers | None = None
    reference_unobserved: Integers | None = None
    reference_class_field: str | None = None
    reference_date_field: Names | None = None
    reference_date_order: (
        Annotated[DateOrder, one_of("date order", *get_args(DateOrder))] | None
    ) = None
    assess: AssessOptions = AssessOptions()
    zones: Location | None = None
    zone_field: str | None = None
    perimeters: Annotated[str, one_of("perimeter format", "gpkg", "geojson")] = "gpkg"

    crs: Annotated[str, BeforeValidator(str)] | None = None
    resolution: Annotated[float, Field(gt=0)] | None = None
    max_pixels: Annotated[float, Field(gt=0)] = 2e10
    chunks: Annotated[int, Field(ge=1)] = 2048
    scheduler: str | None = None
    workers: Annotated[int, Field(ge=1, le=MOST_WORKERS)] | None = None
    overwrite: bool = False
    dry_run: bool = False
    out: Location | None = None

    @classmethod
    def _unfold(cls, settings: dict[str, Any]) -> dict[str, Any]:
        """TOML cannot hold `filter = "x"` beside `[filter]`, so the table takes a `name`."""
        flat = {key.lower(): value for key, value in settings.items()}
        for key in ("filter", "method"):
            if isinstance(flat.get(key), Mapping):
                table = {str(name).lower(): value for name, value in flat[key].items()}
                flat[key] = table.pop("name", None)
                flat[f"{key}_options"] = {**table, **_table(flat, f"{key}_options")}
        # Flags such as --growth and --tau have top-level keys too.
        for kind, keys in (("method", MethodOptions.model_fields), ("filter", ("tau", "alpha"))):
            for key in [key for key in flat if key.replace("-", "_") in keys]:
                if (value := flat.pop(key)) is not None:
                    options = _table(flat, f"{kind}_options")
                    flat[f"{kind}_options"] = options | {key.replace("-", "_"): value}
        return flat

    @model_validator(mode="before")
    @classmethod
    def _with_windows_of_files(cls, settings: Any) -> Any:
        return with_files_as_images(settings) if isinstance(settings, dict) else settings

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.catalog is None and self.images is None:
            raise InputError("The setting 'catalog' is missing: name a provider, a URL or a path.")
        if self.aoi is not None and self.bbox is not None:
            raise InputError("Give aoi or bbox, not both.")
        if self.during and (self.pre or self.post):
            raise InputError("Give --during, or --pre and --post, but not both.")
        for key, later in (("post", self.post), ("since", self.since)):
            if self.pre and later and self.pre.end >= later.start:
                raise InputError(f"pre ({self.pre}) must end before {key} ({later}) starts.")
        return self

    @property
    def is_undated(self) -> bool:
        """Whether `pre` and `post` are placeholders, for files whose names have no date."""
        return self.post == UNDATED["post"]

    def _identity(self) -> tuple[object, dict[str, Any]]:
        """Comparing two cubes would compute them, so a cube equals only itself."""
        source = id(self.catalog) if is_cube(self.catalog) else self.catalog
        return source, self.model_dump(exclude={"catalog"})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self._identity() == other._identity()

    def __hash__(self) -> int:
        source, _ = self._identity()
        return hash((source, self.aoi, self.bbox, self.method, self.out))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **overrides: Any) -> Self:
        """Read a job from a TOML file.

        Parameters
        ----------
        path : str or path
            The file or its URL. Paths in it are relative to it.
        **overrides
            Settings that take the place of the file's.

        Returns
        -------
        Job
        """
        url = location(path)
        settings = cls._unfold(read_toml(url))
        settings = {choose("key", key, cls.model_fields): v for key, v in settings.items()}
        return cls(**_overridden(with_paths_from(url, settings), overrides))

    def replace(self, **changes: Any) -> Self:
        """Make a copy with other settings, checked like any job.

        Parameters
        ----------
        **changes
            The new settings. None restores a default.

        Returns
        -------
        Job
        """
        settings = self.model_dump(exclude_defaults=True, exclude={"catalog"})
        return type(self)(**({"catalog": self.catalog} | settings | changes))

    def to_json(self) -> dict[str, Any]:
        """The settings that decide the map, without defaults or secrets."""
        left_out = _RUN_KEYS | {"catalog"}
        settings = self.model_dump(mode="json", exclude_defaults=True, exclude=left_out)
        if self.catalog is not None:
            settings = {"catalog": CUBE if is_cube(self.catalog) else self.catalog} | settings
        return redact_all(settings)

    def require(self, key: str) -> Any:
        """The value of the setting `key`, which the command at hand cannot do without."""
        if getattr(self, key) is None:
            raise InputError(f"The setting {key!r} is missing: give --{key}, or put it in the job.")
        return getattr(self, key)


def _table(settings: Mapping[str, Any], key: str) -> dict[str, Any]:
    table = settings.get(key) or {}
    if isinstance(table, Settings):
        return table.model_dump(exclude_defaults=True)
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table of settings, not {table!r}.")
    return dict(table)


def _overridden(settings: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in Job._unfold(overrides).items() if value is not None}
    displaced = {other for key in given for other in _ALTERNATIVES.get(key, ())}
    settings = {key: value for key, value in settings.items() if key not in displaced}
    in_file = settings.get("filter") or Job.model_fields["filter"].default
    if str(given.get("filter", in_file)).lower() != str(in_file).lower():
        settings.pop("filter_options", None)  # that table belongs to the file's own filter
    for table in ("filter_options", "method_options"):
        if table in given:
            given[table] = _table(settings, table) | _table(given, table)
    return settings | given
