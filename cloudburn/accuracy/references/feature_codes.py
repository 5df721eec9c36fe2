"""What a reference's points and polygons say: 1 affected, 0 not, and 255 not observed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import shapely

from cloudburn.accuracy.references.conventions import (
    CLASS_COLUMNS,
    CONVENTIONS,
    NO_COLUMN,
    means_damage,
    means_no_damage,
    means_unobserved,
)
from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.errors import InputError, choose, warn
from cloudburn.inputs.vectors import columns_of, find_column, labels_of

_SHOWN = 12
_MOST_CLASSES = 12  # a column with more values measures something
_WALL_TO_WALL = 0.95  # of the smallest rectangle around the polygons; no fire is so square
HOW_TO_CHOOSE = (
    "Say which are affected with --reference-values, and which were not observed, if any, with "
    "--reference-unobserved."
)


@dataclass(frozen=True)
class Codes:
    """The user's word on a reference's numbers. Without `affected`, all above 0 are."""

    affected: Sequence[int] | None = None
    unobserved: Sequence[int] = ()
    are_days: bool = False
    column: str | None = None  # of features; `NO_COLUMN` for none

    def __post_init__(self) -> None:
        if both := set(self.affected or ()) & set(self.unobserved):
            raise InputError(
                f"{min(both)} is in both --reference-values and --reference-unobserved."
            )

    def answer(self, code: int) -> int:
        if code in (self.affected or ()):
            return 1
        if code < 0 or code in self.unobserved:
            return NOT_OBSERVED
        return int(self.affected is None and code > 0)


def first_few(values: Sequence[float]) -> str:
    more = ", ..." if len(values) > _SHOWN else ""
    return ", ".join(f"{value:g}" for value in values[:_SHOWN]) + more


def _is_numbered(labels: Sequence[str]) -> bool:
    return any(labels) and all(re.fullmatch(r"(-?\d+)?", label) for label in labels)


def point_column(frame: gpd.GeoDataFrame, what: str, wanted: str | None = None) -> str:
    """The column that labels the points."""
    if column := find_column(frame, wanted, (*CLASS_COLUMNS, *CONVENTIONS.value_columns)):
        return column
    raise InputError(f"The {what} is points, so it needs a 'label' column of 1 and 0.")


def point_answers(labels: Sequence[str], what: str, codes: Codes | None = None) -> list[int]:
    """From each point's label, with 255 where it is blank."""
    if codes and (codes.affected or codes.unobserved) and _is_numbered(labels):
        return [codes.answer(int(label)) if label else NOT_OBSERVED for label in labels]
    answers = []
    for label in labels:
        if not label or means_unobserved(label):
            answers.append(NOT_OBSERVED)
        elif means_damage(label) or means_no_damage(label):
            answers.append(int(means_damage(label)))
        else:
            raise InputError(f"The {what} has the label {label!r}: write 1 (affected) or 0 (not).")
    return answers


def _covers_its_scene(polygons: gpd.GeoDataFrame) -> bool:
    shapes = polygons.geometry.to_numpy()
    around = shapely.oriented_envelope(shapely.GeometryCollection(list(shapes)))
    return len(shapes) > 1 and shapely.area(shapes).sum() > _WALL_TO_WALL * around.area


def _denies_damage(label: str) -> bool:
    """As "unburned" does. Any column may hold a 0 or an "other"."""
    return bool(re.match("un|no[nt]", label, re.I)) and means_no_damage(label)


def _may_be_codes(name: str, labels: Sequence[str]) -> bool:
    """A few short numbers, in a column that is not named for an id or a date."""
    if not _is_numbered(labels) or re.search("id$|^no$|num|month|day", name, re.I):
        return False
    return 1 < len(set(labels)) <= _MOST_CLASSES and max(map(len, labels)) <= 3


def class_column(polygons: gpd.GeoDataFrame, codes: Codes) -> tuple[str | None, list[str]]:
    """The user's column, one with a usual name, or one whose words or codes can only be classes."""
    if codes.column and codes.column.lower() == NO_COLUMN:
        return None, []
    if codes.column:
        chosen = choose("column", codes.column, columns_of(polygons))
        return chosen, labels_of(polygons, chosen)
    numbered = bool(codes.affected or codes.unobserved)
    for name in (*CONVENTIONS.class_columns, *CONVENTIONS.value_columns):
        column = find_column(polygons, None, [name])
        labels = labels_of(polygons, column) if column else []
        if any(labels) and (_is_numbered(labels) or not numbered):
            return column, labels
    others = {name: labels_of(polygons, name) for name in columns_of(polygons)}
    for name, labels in others.items():
        if not numbered and any(map(_denies_damage, set(labels))):
            return name, labels
    coded = [(name, labels) for name, labels in others.items() if _may_be_codes(name, labels)]
    if len(coded) == 1 and (numbered or _covers_its_scene(polygons)):
        return coded[0]
    return None, []


def _with_legend(column: str, present: set[int], polygons: gpd.GeoDataFrame, codes: Codes) -> Codes:
    """The user's codes, completed by a published legend where the layer follows one."""
    for legend in CONVENTIONS.legends:
        known = legend.affected | legend.unobserved | legend.unaffected
        fits = column.lower() == legend.column and present <= known and present & legend.unaffected
        agrees = not codes.unobserved and set(codes.affected or legend.affected) == legend.affected
        if fits and agrees and _covers_its_scene(polygons):
            burned, unobserved, unburned = (
                first_few(sorted(each))
                for each in (legend.affected, legend.unobserved, legend.unaffected)
            )
            warn(
                f"The reference's {column} was read as {burned} burned, {unobserved} not observed "
                f"and {unburned} unburned. If that is wrong, give --reference-values and "
                "--reference-unobserved."
            )
            return Codes(sorted(legend.affected), sorted(legend.unobserved))
    return codes


def _all_affected(column: str, labels: Sequence[str]) -> list[int]:
    """For a column that marks nothing as affected. A 0 may only be its default."""
    found = f"The reference's {column} marks no polygon as affected"
    advice = f"give --reference-class-field {NO_COLUMN}"
    if any(map(_denies_damage, labels)):
        raise InputError(f"{found}. To count them all as affected, {advice}.")
    warn(f"{found}, so it was ignored and all of them count. If that is right, {advice}.")
    return [1] * len(labels)


def _coded_answers(
    column: str, labels: list[str], polygons: gpd.GeoDataFrame, codes: Codes
) -> list[int]:
    present = {int(label) for label in labels if label}
    codes = _with_legend(column, present, polygons, codes)
    hits = sorted(code for code in present if codes.answer(code) == 1)
    if codes.affected and not hits:
        raise InputError(
            f"The reference's {column} has none of --reference-values, "
            f"only {first_few(sorted(present))}."
        )
    if codes.affected is None and len(hits) > 1:
        found = f"The reference's {column} has the codes {first_few(sorted(present))}"
        are_classes = (
            column.lower() not in CONVENTIONS.value_columns and len(present) <= _MOST_CLASSES
        )
        if are_classes or (0 not in present and _covers_its_scene(polygons)):
            raise InputError(f"{found}. {HOW_TO_CHOOSE}")
        warn(f"{found}, and all above 0 count as affected. {HOW_TO_CHOOSE}")
    if present == {0}:
        return _all_affected(column, labels)
    blank = NOT_OBSERVED if codes.affected or len(present) > 1 else 1
    return [codes.answer(int(label)) if label else blank for label in labels]


def polygon_answers(
    polygons: gpd.GeoDataFrame, column: str | None, labels: list[str], codes: Codes
) -> list[int]:
    """1 for each polygon, unless its `class_column` sets it apart as unaffected or not observed."""
    if column and _is_numbered(labels):
        return _coded_answers(column, labels, polygons, codes)
    if codes.affected or codes.unobserved:
        raise InputError(
            "--reference-values and --reference-unobserved need a raster, or a column of numbers: "
            "name it with --reference-class-field."
        )
    others = int(not any(map(means_damage, labels)))  # beside "burned", "forest" is not a burn

    def answer(label: str) -> int:
        if means_unobserved(label):
            return NOT_OBSERVED
        return 0 if means_no_damage(label) else int(means_damage(label) or others)

    answers = [answer(label) for label in labels]
    if not column:
        return [1] * len(polygons)
    return answers if 1 in answers else _all_affected(column, labels)
