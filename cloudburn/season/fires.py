"""Join the burns of single days into fires, and keep those that were burning in the period."""

from collections import Counter
from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from cloudburn.chunked.components import join_pairs
from cloudburn.grid import Grid
from cloudburn.inputs.dates import Dates
from cloudburn.outputs.data.scars import CONTACTS
from cloudburn.season.burns import read_pieces
from cloudburn.season.history import CONFIRM_DAYS
from cloudburn.season.ledger import Change
from cloudburn.season.shelf import Shelf, day_number, day_of

_PAUSE_DAYS = 10  # a front can smoulder this long between runs
# A scar's edge goes on browning after the fire is out. So little is no sign of burning.
_FRINGE_SHARE, _FRINGE_HA, _FRINGE_PIXELS = 0.1, 100, 10
_COLUMNS = {
    **dict.fromkeys(("area_ha", "provisional_ha"), "float64"),
    **dict.fromkeys(("burn", "clear", "look", "fire"), "int64"),
    **dict.fromkeys(("in_area", "counts"), "bool"),
    **dict.fromkeys(("months", "parts"), "object"),
}
_GAP_PIXELS = 2  # each day's growth stops a little short of the last day's edge


def _fire_numbers(pieces: gpd.GeoDataFrame, pixel: float) -> np.ndarray:
    """Adjoining pieces are one fire, unless one was seen unburned long after the other."""
    shapes, burn, clear = (pieces[name].to_numpy() for name in ("geometry", "burn", "clear"))
    reach = _GAP_PIXELS * pixel
    boxes = shapely.box(*(shapely.bounds(shapes) + np.array([-reach, -reach, reach, reach])).T)
    first, second = shapely.STRtree(boxes).query(shapes)
    seen_between = clear[second] >= burn[first]
    soon = (clear[second] - burn[first] <= _PAUSE_DAYS) & (
        burn[second] - burn[first] <= CONFIRM_DAYS
    )
    look = pieces["look"].to_numpy()
    in_time = (look[first] <= look[second]) & (first != second) & (soon | ~seen_between)
    first, second = first[in_time], second[in_time]
    # Pieces of one day were traced apart, unless the area's edge runs between them.
    in_area = pieces["in_area"].to_numpy()
    across = (look[first] < look[second]) | (in_area[first] != in_area[second])
    first, second = first[across], second[across]
    shapely.prepare(shapes)
    adjoin = shapely.dwithin(shapes[first], shapes[second], reach)
    return join_pairs(len(pieces), first[adjoin], second[adjoin])[1]


def _were_burning(pieces: gpd.GeoDataFrame, period: Dates, pixel_ha: float) -> pd.Series:
    """For each fire, whether it had begun by the period's end and was not out at its start."""
    hectares, fires = pieces["area_ha"], pieces["fire"]
    largest_fringe = max(_FRINGE_HA, _FRINGE_PIXELS * pixel_ha)

    def total(chosen: pd.Series) -> pd.Series:
        return hectares.where(chosen, 0).groupby(fires).sum()

    fringe = (_FRINGE_SHARE * hectares.groupby(fires).sum()).clip(upper=largest_fringe)
    # Satellites pass in the morning, so a clear look on a fire's own day proves nothing.
    latest_clear = day_number(period.end) - (period.start < period.end)
    in_time = pieces["clear"] <= latest_clear
    first_look = pieces["look"] == pieces["look"].groupby(fires).transform("min")
    # A fire starts small. A small piece that shows later was only under cloud at the period's end.
    begun = (total(in_time & first_look) > total(first_look) / 2) | (total(in_time) > fringe)
    return begun & (total(pieces["burn"] >= day_number(period.start)) > fringe)


def all_pieces(
    shelf: Shelf, changes: Sequence[Change], grid: Grid, period: Dates
) -> gpd.GeoDataFrame:
    """Each piece with its `look` (a position in `changes`), its `fire`, and if that `counts`."""
    tables = [
        read_pieces(shelf, change, grid).assign(look=position)
        for position, change in enumerate(changes)
        if change.hectares
    ]
    if not tables:
        columns = {name: np.zeros(0, kind) for name, kind in _COLUMNS.items()}
        return gpd.GeoDataFrame(columns, geometry=[], crs=grid.crs)
    pieces = pd.concat(tables, ignore_index=True)
    pieces["fire"] = _fire_numbers(pieces, abs(grid.transform.a))
    burning = _were_burning(pieces, period, grid.central_hectares)
    settled = np.array([bool(change.settled) for change in changes])[pieces["look"]]
    return pieces.assign(counts=burning[pieces["fire"]].to_numpy() | settled)


def status_of(hectares: float, provisional: float) -> str:
    return "provisional" if provisional > hectares / 2 else "confirmed"


def perimeters(pieces: gpd.GeoDataFrame, by: str, severities: Sequence[str]) -> gpd.GeoDataFrame:
    """One row for each group of pieces, largest first."""
    for name in ("confidence", *(f"{severity}_ha" for severity in severities)):
        pieces = pieces.assign(**{name: pieces[name].astype(float) if name in pieces else np.nan})
    groups = pieces.groupby(by)
    area = groups["area_ha"].sum()
    table = {"area_ha": area}
    for name in severities:
        table[f"{name}_ha"] = groups[f"{name}_ha"].sum()
        table[f"{name}_share"] = table[f"{name}_ha"] / area
    judged = (
        pieces["area_ha"].where(pieces["confidence"].notna()).groupby(pieces[by]).sum(min_count=1)
    )
    weighted = (pieces["confidence"] * pieces["area_ha"]).groupby(pieces[by]).sum()
    table["confidence"] = (weighted / judged).round(2)
    # Pieces under an old cloud were last seen long before, so the first burn's own look is taken.
    first = pieces.sort_values(["burn", "area_ha"], ascending=[True, False]).groupby(by).first()
    dates = {
        "burn_date": first["burn"],
        "last_burn_date": groups["burn"].max(),
        "last_clear_date": first["clear"],
    }
    table |= {
        name: days.map(lambda day: str(day_of(day))).astype(object) for name, days in dates.items()
    }
    table["provisional_ha"] = groups["provisional_ha"].sum()
    table["status"] = pd.Series(map(status_of, area, table["provisional_ha"]), area.index, object)
    table |= {name: groups[name].any() for name in CONTACTS if name in pieces}
    shapes = [
        own.iloc[0] if len(own) == 1 else shapely.union_all(own.to_numpy())
        for _, own in groups["geometry"]
    ]
    frame = gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes, area.index, crs=pieces.crs))
    frame = frame.iloc[np.lexsort((*frame.bounds.to_numpy().T, -area.round(4)))].reset_index(
        drop=True
    )
    frame.insert(0, "scar", np.arange(1, len(frame) + 1))
    return frame


def hectares_by_month(pieces: gpd.GeoDataFrame) -> dict[str, float]:
    months: Counter[str] = Counter()
    for own in pieces["months"]:
        months.update(own)
    return {month: round(float(months[month]), 4) for month in sorted(months)}
