"""How published references name their columns and classes, from catalogs/references.toml."""

import re

from cloudburn.inputs.tables import Table, read_table


class ClassLegend(Table):
    """The codes of one column."""

    column: str
    affected: frozenset[int]
    unobserved: frozenset[int]
    unaffected: frozenset[int]


class DateColumns(Table):
    """Patterns for the names of columns; the TOML file explains each."""

    ignored: str
    start: tuple[str, ...]
    end: str
    before: str
    after: str
    any: str
    year: str
    month: str
    day: str
    day_of_year: str
    initials: dict[str, str]
    year_within: str
    rest_of_name: str
    languages: tuple[str, ...]


class Conventions(Table):
    class_columns: tuple[str, ...]
    name_columns: tuple[str, ...]
    value_columns: tuple[str, ...]
    affected: str
    unaffected: str
    unobserved: str
    dates: DateColumns
    day_rasters: str
    legends: tuple[ClassLegend, ...]


CONVENTIONS = Conventions(**read_table("references"))
NO_COLUMN = "none"
"""In place of a column's name, this says to read none."""
CLASS_COLUMNS = (*CONVENTIONS.class_columns, *CONVENTIONS.name_columns)


def means_damage(label: str) -> bool:
    return label == "1" or bool(re.fullmatch(CONVENTIONS.affected, label, re.I))


def means_no_damage(label: str) -> bool:
    return label == "0" or bool(re.fullmatch(CONVENTIONS.unaffected, label, re.I))


def means_unobserved(label: str) -> bool:
    return bool(re.fullmatch(rf"-[1-9]\d*|{CONVENTIONS.unobserved}", label, re.I))
