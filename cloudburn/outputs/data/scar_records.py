"""What a report says of the scars."""

import math

import geopandas as gpd

from cloudburn.grid import LONLAT
from cloudburn.outputs.schema import Inclusion, RejectedSummary, ScarRecord, ScarSummary

_LISTED = 10
_LARGE_SHARE = 0.1


def records(frame: gpd.GeoDataFrame) -> list[ScarRecord]:
    """What a report says of each scar, fit for JSON."""
    points = frame.representative_point().to_crs(LONLAT)
    table = frame[[column for column in ScarRecord.__annotations__ if column in frame]]
    table = table.assign(lon=points.x, lat=points.y).round(5)
    return table.astype(object).where(table.notna(), None).to_dict("records")


def largest(frame: gpd.GeoDataFrame, count: int = _LISTED) -> gpd.GeoDataFrame:
    return frame.sort_values("area_ha", ascending=False, kind="stable").head(count)


def summarise(frame: gpd.GeoDataFrame) -> ScarSummary:
    return {
        "count": len(frame),
        "touching_unobserved": int(frame["touches_unobserved"].sum()),
        "touching_edge": int(frame["touches_edge"].sum()),
        "largest": records(largest(frame)),
    }


def _to_include(frame: gpd.GeoDataFrame, affected_ha: float) -> Inclusion | None:
    """If much was turned down beside what was mapped: the confidence that would add most of it.

    A scar counts by its chance of being real, but never so little that as much ground again as
    the map's could go unmentioned.
    """
    likeliest = frame.dropna(subset="confidence").sort_values("confidence", ascending=False)
    expected = (likeliest["area_ha"] * likeliest["confidence"].clip(lower=_LARGE_SHARE)).cumsum()
    if expected.empty or expected.iloc[-1] < _LARGE_SHARE * affected_ha:
        return None
    confidence = likeliest["confidence"][expected >= expected.iloc[-1] / 2].iloc[0]
    line = math.floor(round(100 * confidence, 1)) / 100
    added = likeliest["area_ha"][likeliest["confidence"] >= line].sum()
    return {"min_confidence": line, "adds_ha": round(float(added), 4)}


def summarise_rejected(frame: gpd.GeoDataFrame, affected_ha: float) -> RejectedSummary:
    by_reason = frame.groupby("reason")["area_ha"].sum().sort_values(ascending=False)
    return {
        "count": len(frame),
        "hectares": by_reason.round(4).to_dict(),
        "largest": records(largest(frame)),
        "to_include": _to_include(frame, affected_ha),
    }
