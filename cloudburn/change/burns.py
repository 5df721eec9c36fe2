"""One chunk's burns: what a period stores of them, and how the periods add up to one map.

A period's planes are its method's layers and these, all on the days of each pixel's pair:

- `burn_date` and `last_clear_date`, in days since 1970 or `NO_DATE`;
- `before`, `first_burned` and `after`, the days of the looks, and `provisional`;
- `withdrawn`, the `first_burned` of a burn that an earlier pass of a watch had shown;
- `settled`, where an earlier release confirmed the burn.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from cloudburn.chunked.tiles import NOT_OBSERVED
from cloudburn.chunked.workspace import fill_value

Planes = dict[str, np.ndarray]
NO_DATE = -1
REBURN_DAYS = 120
"""Ground needs at least a growing season's fuel to burn again."""
FLEETING, WITHDRAWN = 253, 254
REASONS = {
    FLEETING: "the change did not last, or came with the season a year before too",
    WITHDRAWN: "withdrawn: later looks showed no burn",
}
"""Why a season turns a scar down, beside its method's own reasons."""
BOOKKEEPING = {
    "burn_date": "int32",
    "last_clear_date": "int32",
    **dict.fromkeys(("before", "first_burned", "after", "withdrawn"), "uint16"),
    "provisional": "uint8",
    "settled": "bool",
    "rejected": "uint8",
    "confidence": "uint8",
}
"""The planes that every period has, with their types."""
_GRADES = "severity", "cbi"


def fill_of(name: str, dtype: str | np.dtype) -> float:
    """What a plane holds where it has nothing to say."""
    if dtype == "int32":
        return NO_DATE
    return 0 if name in ("rejected", "flags") or dtype == "uint16" else fill_value(dtype)


def blank(types: Mapping[str, str], shape: tuple[int, int]) -> Planes:
    return {name: np.full(shape, fill_of(name, kind), kind) for name, kind in types.items()}


def keep_standing_burns(
    old: Planes, new: Planes, was_seen: Callable[[np.ndarray], np.ndarray]
) -> None:
    """Bring into a period's `new` planes what must outlast its `old` ones.

    A confirmed burn is withdrawn only by better looks, never by missing ones. `was_seen` tells
    where a plane of days still has a usable look.
    """
    shown = old["affected"] == 1
    confirmed = shown & (old["provisional"] == 0)
    looks_remain = was_seen(old["before"]) & was_seen(old["after"])
    standing = old["settled"] | (confirmed & ~looks_remain)
    for name, values in new.items():
        np.copyto(values, old.get(name, fill_of(name, values.dtype)), "unsafe", where=standing)
    gone = np.where(shown, old["first_burned"], old["withdrawn"])
    new["withdrawn"] = np.where(new["affected"] == 1, np.uint16(0), gone)


def distinct_burns(periods: Sequence[Planes], reburn_days: float) -> Iterator[np.ndarray]:
    """Each period's burns, less those that the periods before it have. Periods overlap."""
    latest = None
    for planes in periods:
        burned, date = planes["affected"] == 1, planes["burn_date"]
        latest = np.full(date.shape, NO_DATE) if latest is None else latest
        burned &= (latest == NO_DATE) | (date - latest > reburn_days)
        np.copyto(latest, date, where=burned)
        yield burned


def _has_value(name: str, values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values) if values.dtype.kind == "f" else values != fill_of(name, values.dtype)


def accumulate(
    total: Planes,
    planes: Planes,
    burned: np.ndarray,
    verdicts: Sequence[str],
    during: tuple[int, int],
) -> None:
    """Add a period to the `total`. A pixel keeps the layers of the first time that it `burned`.

    Other ground shows the method's latest layers, and the `verdicts` on scars that were turned
    down within the days `during`.
    """
    unburned = total["burn_count"] == 0
    first = burned & unburned
    withdrawn = unburned & (planes["withdrawn"] >= during[0])
    in_time = (planes["burn_date"] >= during[0]) & (planes["last_clear_date"] <= during[1])
    turned_down = unburned & in_time & (planes["rejected"] > 0)
    for name, values in total.items():
        if name in ("burn_count", "provisional"):
            continue
        where = first
        if name in verdicts:
            where = first | turned_down
        elif name in planes and name not in (*BOOKKEEPING, *_GRADES):
            where = first | (unburned & _has_value(name, planes[name]))
        np.copyto(values, planes.get(name, fill_of(name, values.dtype)), "unsafe", where=where)
    total["rejected"][withdrawn] = WITHDRAWN
    np.copyto(total["provisional"], planes["provisional"], where=burned)
    total["burn_count"] += burned


def finish(total: Planes, observed: np.ndarray, last_clear: np.ndarray) -> None:
    """Give the ground that did not burn its state. `last_clear` is its latest look."""
    burned = total["burn_count"] > 0
    total["affected"] = burned.astype(np.uint8)
    total["rejected"][burned] = 0
    np.copyto(total["last_clear_date"], last_clear, where=~burned)
    unburned = np.where(observed, np.uint8(0), np.uint8(NOT_OBSERVED))
    for name in {"affected", "burn_count", "provisional", "severity"} & total.keys():
        np.copyto(total[name], unburned, where=~burned)
