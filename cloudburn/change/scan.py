"""One pass over time: each pixel's likeliest lasting burn, and the looks around it.

A burn is a rise in the likeness to char over the looks before it. It must last, and go beyond
what the same season brought a year earlier. Days count from 1970, and 0 is none.
"""

import numba
import numpy as np

from cloudburn.change.likeness import BRIGHT, NOISE, STEPS, UNSEEN, WET, ZERO

PLANES = (
    *("before", "last_unburned", "first_burned", "after", "strength"),
    *("first_seen", "last_seen", "water", "last_clear"),
)
"""What `scan` gives. A further plane for every `LOOKS_A_PLANE` looks has a bit for each usable."""
BEFORE, LAST_UNBURNED, FIRST_BURNED, AFTER, STRENGTH = range(5)
_FIRST_SEEN, _LAST_SEEN, _IS_WATER, _LAST_CLEAR = range(5, len(PLANES))
LOOKS_A_PLANE = 16
WEAK, STRONG = 1, 2
"""A `STRONG` change makes a candidate burn. A `WEAK` one can only bear one out."""
LASTING_DAYS = 64
"""After this long, regrowth can hide a burn, so a later look neither confirms nor denies it."""
LOOKS_AFTER = 3
"""So many later looks judge a change. Two of them may be spoiled."""
SEASON_DAYS = 35
"""Leaves fall, and crops are cut, up to this much earlier or later than the year before."""

_WEAK_RISE = float(NOISE)
_STRONG_RISE = 0.2 * STEPS  # the least that a light fire under trees brings
_LEAST_BURN = ZERO - 0.1 * STEPS  # ground that ends greener or brighter has not burned
_PLAIN_CHAR = ZERO + 0.4 * STEPS  # more than leafless woods and most soils reach
_SHADE = int(ZERO - 0.5 * STEPS)  # a first look that is as dark as water may be forest in shade
_SPOILED = 0.15 * STEPS  # a look so far from its neighbours had smoke, snow or shade
_HALF_YEAR = 183
_KEPT_SHARE, _FADING_DAYS = 0.6, 64.0  # of its rise, a burn keeps 0.6 × exp(−days / 64) or more


@numba.njit(cache=True, nogil=True, inline="always")
def baseline(level: np.ndarray, day: np.ndarray, look: int) -> int:
    """Of up to three looks before `look`, the one with the median level; of two, the lower."""
    last = look - 1
    if last < 1 or day[last] - day[last - 1] > LASTING_DAYS:
        return last
    low, high = (last, last - 1) if level[last] <= level[last - 1] else (last - 1, last)
    if last < 2 or day[last] - day[last - 2] > LASTING_DAYS:
        return low
    third = level[last - 2]
    return low if third <= level[low] else high if third >= level[high] else last - 2


@numba.njit(cache=True, nogil=True, inline="always")
def _drift(level: np.ndarray, day: np.ndarray, look: int) -> float:
    """The rise that `look` would bring if the ground only went on drying as it has twice done."""
    if look < 3 or day[look - 1] - day[look - 3] > LASTING_DAYS:
        return 0.0
    first, second = level[look - 2] - level[look - 3], level[look - 1] - level[look - 2]
    if min(first, second) < _WEAK_RISE / 2:
        return 0.0
    pace = min(first / (day[look - 2] - day[look - 3]), second / (day[look - 1] - day[look - 2]))
    return min(pace * (day[look] - day[look - 1]), first + second)


@numba.njit(cache=True, nogil=True, inline="always")
def _lasting_rise(level: np.ndarray, day: np.ndarray, look: int, base: int) -> float:
    """The rise at `look`, as far as the next looks bear it out. With no next look, all of it."""
    rise, borne_out = float(level[look] - base), -1.0
    for later in range(look + 1, min(look + 1 + LOOKS_AFTER, level.size)):
        gap = day[later] - day[look]
        if gap <= LASTING_DAYS:
            kept = (level[later] - base) / (_KEPT_SHARE * np.exp(-gap / _FADING_DAYS))
            borne_out = max(borne_out, kept, 0.0)
    return rise if borne_out < 0 else min(rise, borne_out)


@numba.njit(cache=True, nogil=True, inline="always")
def _year_before(level: np.ndarray, day: np.ndarray, look: int) -> int:
    """The highest level of the same season a year earlier; 0 if that was a fire too.

    If cloud hid the rest of that season, the half year that followed stands in for it.
    """
    highest, reach = 0, _HALF_YEAR
    for earlier in range(look):
        later_by = day[earlier] - (day[look] - 365)
        if -SEASON_DAYS <= later_by <= reach:
            highest = max(highest, level[earlier])
            reach = SEASON_DAYS if 0 <= later_by <= SEASON_DAYS else reach
    return highest if highest < _PLAIN_CHAR else 0


@numba.njit(cache=True, nogil=True, inline="always")
def _plainest(level: np.ndarray, day: np.ndarray, first: int) -> int:
    """The first look at a burn that is about as plain as the next ones.

    Of three or more, the highest may lie in shade, so the second highest is the mark.
    """
    highest, second, count = level[first], 0, 1
    for later in range(first + 1, min(first + 1 + LOOKS_AFTER, level.size)):
        if day[later] - day[first] <= LASTING_DAYS:
            second = max(second, min(highest, level[later]))
            highest, count = max(highest, level[later]), count + 1
    while level[first] < (second if count > 2 else highest) - _SPOILED:
        first += 1
    return first


@numba.njit(cache=True, nogil=True)
def _likeliest_burn(
    level: np.ndarray, day: np.ndarray, start: int, end: int, fixed: bool, passing: np.ndarray
) -> tuple[int, int, int, int, int]:
    """The first five `PLANES` of a pixel's clear looks. Those only dark in `passing` are marked."""
    best, found = (0, 0.0), (0, 0, 0, 0, 0)
    for look in range(1, level.size):
        usual = 0 if fixed else baseline(level, day, look)
        if level[look] - level[usual] < _WEAK_RISE or day[look] < start:
            continue
        drift = 0.0 if fixed else _drift(level, day, look)
        usual = look - 1 if drift else usual
        base = level[usual]
        rise = level[look] - base
        lasting = _lasting_rise(level, day, look, base)
        if lasting < rise / 2:
            passing[look] = rise >= _STRONG_RISE
            continue
        # The median lags, so the look before may already have shown most of the rise.
        shown = not fixed and usual < look - 1 and level[look - 1] - base > 2 * rise / 3
        burned = look - 1 if shown else look
        if not fixed:
            lasting = min(lasting, rise - drift, level[look] - _year_before(level, day, look))
        if lasting < _WEAK_RISE or not start <= day[burned] <= end:
            continue
        strength = STRONG if lasting >= _STRONG_RISE and level[look] >= _LEAST_BURN else WEAK
        rank = strength, 1.0 if fixed else lasting + level[look]
        if rank > best:
            spoiled = usual < burned - 1 and abs(level[burned - 1] - base) > _SPOILED
            before = usual if fixed or spoiled else burned - 1
            unburned = burned - 1 if fixed else before
            after = _plainest(level, day, burned)
            best, found = rank, (day[before], day[unburned], day[burned], day[after], strength)
    return found


@numba.njit(cache=True, nogil=True)
def _sight(levels: np.ndarray, days: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill in when a row's pixels were seen, and return how far each ever rose above its past."""
    looks, columns = levels.shape
    lowest = np.full(columns, UNSEEN, np.int16)
    rise = np.zeros(columns, np.int16)
    first, last = np.zeros((2, columns), np.uint16), np.zeros((2, columns), np.uint16)
    water = np.zeros(columns, np.uint16)
    for t in range(looks):
        row, today = levels[t].copy(), np.uint16(days[t])
        usable = out[len(PLANES) + t // LOOKS_A_PLANE].copy()
        bit = np.uint16(1 << t % LOOKS_A_PLANE)
        for j in range(columns):
            code = np.int16(row[j])
            usable[j] |= bit if code < BRIGHT else np.uint16(0)
            water[j] = code == WET if code < BRIGHT else water[j]
            rise[j] = max(rise[j], np.int16(code - lowest[j])) if code < WET else rise[j]
            lowest[j] = min(lowest[j], np.int16(_SHADE) if code == WET else code)
        for kind, limit in enumerate((BRIGHT, UNSEEN)):
            since, until = first[kind], last[kind]
            for j in range(columns):
                since[j] = today if (row[j] < limit) & (since[j] == 0) else since[j]
                until[j] = today if row[j] < limit else until[j]
        out[len(PLANES) + t // LOOKS_A_PLANE] = usable
    # Bright looks count only for ground that is always so, such as a white roof.
    out[_FIRST_SEEN] = np.where(first[0], first[0], first[1])
    out[_LAST_SEEN] = np.where(last[0], last[0], last[1])
    out[_IS_WATER], out[_LAST_CLEAR] = water, out[_LAST_SEEN]
    return rise


@numba.njit(cache=True, nogil=True)
def scan(levels: np.ndarray, days: np.ndarray, start: int, end: int, fixed: bool) -> np.ndarray:
    """The `PLANES` and the bits of `levels` on (day, y, x), for burns from `start` to `end`.

    With `fixed`, every look is compared with the first, and the first change counts. That finds
    a mine, which grows too slowly to show from one look to the next.
    """
    looks, rows, columns = levels.shape
    out = np.zeros((len(PLANES) - (-looks // LOOKS_A_PLANE), rows, columns), np.uint16)
    level = np.empty(looks, np.int64)
    day = np.empty(looks, np.int64)
    position = np.arange(looks)
    passing = np.zeros(looks, np.bool_)
    for i in range(rows):
        rise = _sight(levels[:, i], days, out[:, i])
        for j in np.flatnonzero(rise >= _WEAK_RISE):
            count = 0
            for t in range(looks):
                code = levels[t, i, j]
                level[count] = _SHADE if code == WET else code
                day[count], position[count] = days[t], t
                count += code < WET or (code == WET and count == 0)
            if fixed and position[0] != 0:
                continue
            found = _likeliest_burn(level[:count], day[:count], start, end, fixed, passing)
            for plane, value in enumerate(found):
                out[plane, i, j] = value
            for look in range(count):
                if passing[look]:
                    t, passing[look] = position[look], False
                    out[len(PLANES) + t // LOOKS_A_PLANE, i, j] ^= 1 << t % LOOKS_A_PLANE
    return out


def usable_on(bits: np.ndarray, days: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Where a pixel has a usable look on its own `day`. `bits` are a scan's, of those `days`."""
    if not days.size:
        return np.zeros(day.shape, bool)
    look = np.searchsorted(days, day).clip(max=days.size - 1)
    word = np.take_along_axis(bits, look[None] // LOOKS_A_PLANE, axis=0)[0]
    return (days[look] == day) & (word >> look % LOOKS_A_PLANE & 1 > 0)
