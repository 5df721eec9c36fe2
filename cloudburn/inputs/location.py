"""A point on the ground, in the forms that people paste."""

import re
import unicodedata
from typing import Any

from cloudburn.errors import InputError

LonLat = tuple[float, float]

_NUMBER = r"\d+(?:\.\d+)?"
_ANGLE = (
    rf"(?P<sign>[-+]?)\s*(?P<degrees>{_NUMBER})"
    rf"(?:\s*[°d:]?\s*(?P<minutes>(?<![\d.]){_NUMBER})\s*[':m]?"
    rf"(?:\s*(?P<seconds>(?<![\d.]){_NUMBER})\s*\"?)?|\s*°)?"
)
_SIDES = {"n": ("lat", 1), "s": ("lat", -1), "e": ("lon", 1), "w": ("lon", -1)}
_WORDS = r"(?:north|south|east|west|[nsew])"
_LABEL = r"\b(lat|lon|lng)[a-z]*\b[\s\"']*[:=]?"
_LAT, _LON = (rf"(?P<{name}>-?{_NUMBER})" for name in ("lat", "lon"))
# A pin comes before the middle of the view. All but NASA's FIRMS put the latitude first.
_LINKS = (
    rf"!3d{_LAT}!4d{_LON}",
    rf"lat={_LAT}&m?l(?:on|ng)={_LON}",
    rf"(?:^geo:|/place/|/search/|[?&](?:q|ll|query)=){_LAT}(?:,|%2c)\+?{_LON}",
    rf"firms\..*@{_LON},{_LAT}",
    rf"(?:/@|#map=\d+/){_LAT}[,/]{_LON}",
)


def _with_plain_symbols(text: str) -> str:
    for fancy, plain in (("″”“", '"'), ("\u2032\u2019\u2018\u00b4", "'"), ("º˚", "°"), ("−–", "-")):
        text = re.sub(f"[{fancy}]", plain, text)
    text = unicodedata.normalize("NFKC", text).lower().replace("''", '"')
    text = re.sub(r"^\s*point\b", "", text).strip(" \t\n[](){}")
    commas_are_decimal = ";" in text or ("." not in text and len(re.findall(r"\d,\d", text)) == 2)
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if commas_are_decimal else text


def _degrees(text: str) -> float:
    found = re.fullmatch(_ANGLE, text.strip(" ,;/\"'" if "°" not in text else " ,;/"))
    if not found:
        raise ValueError(text)
    degrees, minutes, seconds = (float(found[n] or 0) for n in ("degrees", "minutes", "seconds"))
    if max(minutes, seconds) >= 60 or (found["minutes"] and "." in found["degrees"]):
        raise ValueError(text)
    return (-1 if found["sign"] == "-" else 1) * (degrees + minutes / 60 + seconds / 3600)


def _named(text: str) -> LonLat | None:
    """Two angles that say which is which, by a label or by a side of the globe."""
    if re.search(_LABEL, text):
        _, first, one, second, other = re.split(_LABEL, text)
        named = [(first, one), (second, other)]
        angles = {"lat" if label == "lat" else "lon": _with_side(own)[1] for label, own in named}
    elif re.search(_WORDS, text):
        # The sides stand either before both angles, or after both.
        pattern = rf"{_WORDS}[^a-z]+" if re.match(_WORDS, text) else rf"[^a-z]+{_WORDS}"
        if "".join(parts := re.findall(pattern, text)) != text or len(parts) != 2:
            raise ValueError(text)
        angles = dict(map(_with_side, parts))
    else:
        return None
    return angles["lon"], angles["lat"]


def _with_side(text: str) -> tuple[str, float]:
    angle = _degrees(re.sub(_WORDS, "", text))
    if not (side := re.search(_WORDS, text)):
        return "", angle
    axis, sign = _SIDES[side[0][0]]
    if angle < 0 < sign:
        raise ValueError(text)
    return axis, sign * abs(angle)


def _from_text(text: str) -> LonLat:
    if "://" in text or text.startswith("geo:"):
        pins = [found for pattern in _LINKS if (found := re.search(pattern, text))]
        return float(pins[0]["lon"]), float(pins[0]["lat"])
    text = _with_plain_symbols(text)
    if named := _named(text):
        return named
    separator = r"\s*[,;/]\s*" if re.search("[,;/]", text) else r"\s+"
    lon, lat = map(_degrees, re.split(separator, text))
    return lon, lat


def parse_point(value: Any) -> LonLat:
    """Longitude and latitude in degrees, from two numbers, a point or text.

    >>> parse_point("-6.20,41.90"), parse_point("41°54'N 6°12'W")
    ((-6.2, 41.9), (-6.2, 41.9))
    """
    try:
        if isinstance(value, str):
            lon, lat = _from_text(value.strip().lower())
        else:
            lon, lat = map(float, value.coords[0][:2] if hasattr(value, "coords") else value)
    except (TypeError, ValueError, LookupError, NotImplementedError):
        raise InputError(
            f"at {value!r:.200} is not a point. Write it as LON,LAT in degrees, such as "
            '-6.20,41.90, or as "41.90°N 6.20°W".'
        ) from None
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        swapped = abs(lon) <= 90 and abs(lat) <= 180
        advice = f"The longitude comes first: try {lat},{lon}." if swapped else "Give degrees."
        raise InputError(
            f"at {value!r} is out of range: longitudes run from -180 to 180 and latitudes from -90 "
            f"to 90. {advice}"
        )
    return round(lon, 8), round(lat, 8)


def order_advice(point: LonLat) -> str:
    lon, lat = point
    place = f"{abs(lat):g}°{'S' if lat < 0 else 'N'} {abs(lon):g}°{'W' if lon < 0 else 'E'}"
    swapped = f" If the two are swapped, give --at {lat:g},{lon:g}." if abs(lon) <= 90 else ""
    return f"--at was read as {place}, since the longitude comes first.{swapped}"
