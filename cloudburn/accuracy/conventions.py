"""How published references name their columns and classes, from catalogs/references.toml."""

import re

from cloudburn.inputs.tables import Table, read_table


class Scheme(Table):
    """The codes of one column."""

    column: str
    affected: frozenset[int]
    unobserved: frozenset[int]
    unaffected: frozenset[int]


class Conventions(Table):
    class_columns: tuple[str, ...]
    name_columns: tuple[str, ...]
    value_columns: tuple[str, ...]
    affected: str
    unaffected: str
    unobserved: str
    start_columns: tuple[str, ...]
    end_columns: str
    ignored_columns: str
    day_rasters: str
    schemes: tuple[Scheme, ...]


CONVENTIONS = Conventions(**read_table("references"))
CLASS_COLUMNS = (*CONVENTIONS.class_columns, *CONVENTIONS.name_columns)


def means_damage(label: str) -> bool:
    return label == "1" or bool(re.fullmatch(CONVENTIONS.affected, label, re.I))


def means_no_damage(label: str) -> bool:
    return label == "0" or bool(re.fullmatch(CONVENTIONS.unaffected, label, re.I))


def means_unobserved(label: str) -> bool:
    return bool(re.fullmatch(rf"-[1-9]\d*|{CONVENTIONS.unobserved}", label, re.I))
