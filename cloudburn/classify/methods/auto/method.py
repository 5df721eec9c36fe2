"""`auto` as a method: what it needs of the bands, and how it maps a burn or a mine."""

from collections.abc import Collection
from dataclasses import replace

from cloudburn import indices
from cloudburn.classify.methods.auto import limits, mines, spectra
from cloudburn.classify.methods.auto.burns import judge_burns
from cloudburn.classify.methods.auto.by_index import outlined_by_index
from cloudburn.classify.methods.auto.judged import draw_line
from cloudburn.classify.methods.auto.model import shipped_model, signal_of
from cloudburn.classify.methods.interface import Found, Method, MethodInput
from cloudburn.classify.needs import Needs, chosen_indices
from cloudburn.classify.settings import MapSettings
from cloudburn.errors import InputError, warn

_ONE_DATE = (
    "With one date only plain scars are found, and older scars and lava count too. Give --pre to "
    "map one fire."
)
_NO_SWIR16 = "The imagery has no 1.6 µm band, so mud and dark ploughed soil can pass for char."
_NO_SWIR22 = (
    "The imagery has no 2.2 µm band to show char, so clearing, harvest and flooding can pass for "
    "fire, and light burns can be missed."
)


def _usual_index(target: str, bands: Collection[str], two_dates: bool) -> indices.Index:
    if target == "mine" or signal_of(bands) == "ndvi":
        return indices.find("ndvi", two_dates=two_dates).using(bands)
    return indices.INDICES["dnbr" if two_dates else "nbr2" if "swir16" in bands else "nbr"]


def _caveat(target: str, bands: Collection[str], two_dates: bool) -> str | None:
    if target == "mine":
        return mines.CAVEAT
    if signal_of(bands) == "ndvi":
        return _NO_SWIR22 + ("" if two_dates else " With one date, so can any dark bare ground.")
    if not two_dates:
        return _ONE_DATE
    return None if "swir16" in bands else _NO_SWIR16


def _bands(target: str, available: Collection[str]) -> tuple[str, ...]:
    beside_nir = {"red", "swir22"} if target == "burn" else {"red"}
    if "nir" in available and beside_nir & set(available):
        return tuple(band for band in indices.BANDS if band in available)
    if "ndvi" not in available:
        raise InputError(
            f"Mapping a {target} needs the bands nir and red"
            f"{' or swir22' if target == 'burn' else ''}, or NDVI, but the imagery has only "
            f"{', '.join(available) or 'other layers'}."
        )
    return ("ndvi",)


def _mine_needs(bands: tuple[str, ...], two_dates: bool) -> Needs:
    return Needs(
        _usual_index("mine", bands, two_dates),
        "new bare rock, by the fall in NDVI" if two_dates else "bare rock, by NDVI",
        evidence=mines.mine_evidence,
        evidence_bands=bands,
        evidence_layers={mines.THIN_COVER: "uint8"},
    )


def _burn_needs(bands: tuple[str, ...], two_dates: bool) -> Needs:
    index = _usual_index("burn", bands, two_dates)
    signal = signal_of(bands)
    if two_dates:
        shown = "new char and dNBR" if signal == "nbr" else "the fall in NDVI"
    else:
        shown = f"{'char and' if signal == 'nbr' else 'low'} {index.name.upper()} on one date"
    return Needs(
        index,
        f"{shown}, against the ground around",
        evidence=spectra.BurnEvidence(shipped_model(signal).spectrum),
        evidence_bands=bands,
        evidence_layers={spectra.LAYER: "int64"},
        sees_past_gaps=True,
    )


def _needs(settings: MapSettings, available: Collection[str], two_dates: bool) -> Needs:
    chosen = chosen_indices(settings, available, two_dates)
    if len(chosen) > 1:
        raise InputError("The auto method takes one --index. Use kmeans or svm for several.")
    bands = _bands(settings.target, available)
    needs = (_mine_needs if settings.target == "mine" else _burn_needs)(bands, two_dates)
    if caveat := _caveat(settings.target, bands, two_dates):
        warn(caveat)
    if chosen and chosen[0].name != needs.index.name:
        description = f"{chosen[0].name}, grown from the seeds of {needs.description}"
        return replace(needs, index=chosen[0], description=description)
    return needs


def _classify(given: MethodInput) -> Found:
    target, bands, index = given.settings.target, given.needs.evidence_bands, given.needs.index
    if target == "mine":
        return draw_line(mines.judge_mines(given), given, mines.MAX_HOLE_HA)
    judged = judge_burns(shipped_model(signal_of(bands)), given)
    if index.name != _usual_index(target, bands, two_dates=index.change is not None).name:
        judged = outlined_by_index(judged, given)
    return draw_line(judged, given, limits.MAX_HOLE_HA)


AUTO = Method(
    _needs,
    _classify,
    frozenset({"min_seed_ha", "min_confidence"}),
    limits.FILTER_STEPS,
    limits.MARGIN_KM,
    tasks_per_chunk=160,
)
