"""Join burns into fires by place and date, and keep those that were burning in --during.

A piece is a connected burn of one chunk, with one span of dates: it burned after its `clear` day,
and by its `burn` day. Pieces are traced in the grid's pixels, where neighbours meet exactly.
"""

from collections.abc import Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from skimage.measure import label

from cloudburn.change.burns import NO_DATE
from cloudburn.change.scan import LASTING_DAYS
from cloudburn.chunked.areas import hectares_by_label
from cloudburn.chunked.components import join_pairs
from cloudburn.chunked.outlines import scar_table, trace
from cloudburn.chunked.tiles import NOT_OBSERVED, Tile
from cloudburn.grid import Grid
from cloudburn.inputs.dates import day_of

_PAUSE_DAYS = 10  # a front can smoulder this long between runs
_WITNESS_SHARE = 0.25  # of a piece's size, that a neighbour needs to date it more closely
# A scar's edge goes on browning after the fire is out. So little is no sign of burning.
_FRINGE_SHARE, _FRINGE_HA, _FRINGE_PIXELS = 0.1, 100, 10


def pieces_of(
    grid: Grid,
    tile: Tile,
    burned: np.ndarray,
    in_area: np.ndarray,
    planes: Mapping[str, np.ndarray],
    grades: Sequence[str],
) -> pd.DataFrame:
    """A row for each piece of a chunk. `grades` name the classes of severity from 1 on."""
    burn, clear = (planes[n][burned].astype(np.int64) for n in ("burn_date", "last_clear_date"))
    # Pixels are of one kind if they share both dates, and lie on the same side of the area's edge.
    kinds = np.zeros(tile.shape, np.int64)
    kinds[burned] = (burn << 32) | ((clear - NO_DATE) << 1) | in_area[burned]
    labels, count = label(kinds, connectivity=1, return_num=True)
    labels = labels.astype(np.int32)
    owner = labels[burned] - 1  # each burned pixel's piece
    first = np.unique(owner, return_index=True)[1]  # each piece's first pixel
    pixel_ha = hectares_by_label(grid, tile, labels, count + 1)[1:] / np.bincount(owner)

    def hectares(weights: np.ndarray | None = None) -> np.ndarray:
        return pixel_ha * np.bincount(owner, weights, count)

    percent = planes["confidence"][burned]
    judged = percent != NOT_OBSERVED
    severity = planes["severity"][burned] if "severity" in planes else np.zeros_like(percent)
    return pd.DataFrame(
        {
            "burn": burn[first],
            "clear": clear[first],
            "first_burned": planes["first_burned"][burned][first].astype(np.int64),
            "in_area": in_area[burned][first],
            "area_ha": hectares(),
            "provisional_ha": hectares(planes["provisional"][burned]),
            "judged_ha": hectares(judged),
            "confident_ha": hectares(judged * percent / 100),
            **{f"{name}_ha": hectares(severity == code) for code, name in enumerate(grades, 1)},
            "outline": trace(labels, tile),
        }
    )


def _neighbours(outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that touch, each in both orders."""
    first, second = shapely.STRtree(outlines).query(outlines)
    size = shapely.get_num_coordinates(outlines)
    # The larger of a pair goes first: it is prepared, and the other is then quick to try.
    once = np.where(size[first] == size[second], first < second, size[first] > size[second])
    shapely.prepare(outlines)
    first, second = first[once], second[once]
    touch = shapely.intersects(outlines[first], outlines[second])
    return np.r_[first[touch], second[touch]], np.r_[second[touch], first[touch]]


def _likely_spans(
    pieces: pd.DataFrame, one: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each piece's `clear` and `burn` days, or the closer ones of its largest witness.

    Ground that cloud hid for weeks would otherwise join two fires, or move one into --during.
    """
    clear = pieces["clear"].to_numpy(copy=True)
    burn = pieces["burn"].to_numpy(copy=True)
    same = (clear[one] == clear[other]) & (burn[one] == burn[other])
    whole = join_pairs(len(pieces), one[same], other[same])[1]  # across the chunks' seams
    size = np.bincount(whole, pieces["area_ha"])[whole].round(4)
    closer = ~same & (clear[other] >= clear[one]) & (burn[other] <= burn[one])
    closer &= size[other] >= _WITNESS_SHARE * size[one]
    hidden, witness = whole[one[closer]], other[closer]
    order = np.lexsort((clear[witness], burn[witness], -size[witness]))
    dated, best = np.unique(hidden[order], return_index=True)
    witness_of = np.full(len(pieces), -1)
    witness_of[dated] = witness[order][best]
    source = np.where(witness_of[whole] < 0, np.arange(len(pieces)), witness_of[whole])
    return clear[source], burn[source]


def join_into_fires(pieces: pd.DataFrame) -> pd.DataFrame:
    """With each piece's `fire`, and the `likely_clear` and `likely_burn` days that joined it.

    Adjoining pieces are one fire, unless one was seen unburned long after the other had burned.
    """
    one, other = _neighbours(pieces["outline"].to_numpy(copy=True))
    clear, burn = _likely_spans(pieces, one, other)
    pause, apart = clear[other] - burn[one], burn[other] - burn[one]
    overlapping = pause < 0
    smouldered = (pause <= _PAUSE_DAYS) & (apart <= LASTING_DAYS)
    joined = (apart >= 0) & (overlapping | smouldered)
    fire = join_pairs(len(pieces), one[joined], other[joined])[1]
    return pieces.assign(fire=fire, likely_clear=clear, likely_burn=burn)


def were_burning(pieces: pd.DataFrame, start: int, end: int, pixel_ha: float) -> np.ndarray:
    """For each piece, whether its fire had begun by the day `end`, and was not out by `start`."""
    hectares, fires, burn = pieces["area_ha"], pieces["fire"], pieces["likely_burn"]

    def total(chosen: pd.Series | bool) -> pd.Series:
        return (hectares * chosen).groupby(fires).transform("sum")

    fringe = (_FRINGE_SHARE * total(True)).clip(upper=max(_FRINGE_HA, _FRINGE_PIXELS * pixel_ha))
    # Satellites pass in the morning, so a clear look on a fire's own day proves nothing.
    in_time = pieces["likely_clear"] <= (end if start == end else end - 1)
    first_look = burn == burn.groupby(fires).transform("min")
    # A fire starts small. A small piece that shows later was only under cloud on the day `end`.
    begun = (total(in_time & first_look) > total(first_look) / 2) | (total(in_time) > fringe)
    return (begun & (total(burn >= start) > fringe)).to_numpy(bool)


def status_of(hectares: float, provisional: float) -> str:
    return "provisional" if provisional > hectares / 2 else "confirmed"


def perimeters(pieces: pd.DataFrame, grid: Grid, grades: Sequence[str] = ()) -> gpd.GeoDataFrame:
    """One row for each fire, largest first, in the CRS of the pieces' `grid`."""
    fires = pieces.groupby("fire")
    sums = fires[[name for name in pieces if name.endswith("_ha")]].sum()
    area, table = sums["area_ha"], {"area_ha": sums["area_ha"]}
    for name in grades:
        table |= {f"{name}_ha": sums[f"{name}_ha"], f"{name}_share": sums[f"{name}_ha"] / area}
    table["confidence"] = (sums["confident_ha"] / sums["judged_ha"]).round(2)
    # Ground under an old cloud was last seen long before, so the first burn's usual look is taken.
    spans = pieces.groupby(["fire", "burn", "clear"], as_index=False)["area_ha"].sum()
    first = spans.sort_values(["burn", "area_ha"], ascending=[True, False]).groupby("fire").first()
    for name, days in (
        ("burn_date", first["burn"]),
        ("last_burn_date", fires["burn"].max()),
        ("last_clear_date", first["clear"]),
    ):
        table[name] = days.map(lambda day: str(day_of(day))).astype(object)
    table["provisional_ha"] = sums["provisional_ha"]
    table["status"] = pd.Series(map(status_of, area, sums["provisional_ha"]), area.index, object)
    joined = (shapely.union_all(own.to_numpy()) for _, own in fires["outline"])
    outlines = shapely.simplify(np.fromiter(joined, object, len(area)), 0)
    return scar_table({name: own[area.index] for name, own in table.items()}, outlines, grid)
