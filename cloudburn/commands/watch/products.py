"""Bring a watch's outputs up to date. They are replaced all at once, or not at all."""

from collections.abc import Mapping, Sequence

from cloudburn import storage
from cloudburn.catalog.scenes import Scene
from cloudburn.commands.watch.catalog import stage_catalog
from cloudburn.commands.watch.identity import content_of
from cloudburn.commands.watch.state import State
from cloudburn.errors import warn
from cloudburn.outputs.schema import Report
from cloudburn.pipeline.measure import Overlays
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.run import write_outputs
from cloudburn.pipeline.season.draft import draft_season
from cloudburn.pipeline.season.periods import seen_from
from cloudburn.redaction import redact_all
from cloudburn.runtime.destination import CATALOG, REPORT, RESULT_NAMES, Destination
from cloudburn.runtime.written_files import WrittenFiles

OUTPUTS = *RESULT_NAMES, REPORT, CATALOG


def made_from(state: State, errors: Mapping[str, str]) -> str:
    """A digest of all that the outputs rest on."""
    ledger, job = state.ledger, state.job
    looks = [look.record for look in ledger.looks_in_order()]
    periods = [(record.version, record.chunks) for record in state.season.records_in_order]
    zones = job.zones and (content_of(job.zones), job.zone_field)
    points = state.plan.reports and (state.plan.reports.places, state.plan.reports.read)
    return digest(looks, periods, zones, points, ledger.warnings, errors)


def _are_current(state: State, out: str, errors: Mapping[str, str]) -> bool:
    """Another job may have put its outputs there, and been killed before its ledger followed."""
    if state.ledger.published != made_from(state, errors) or WrittenFiles(out).missing(OUTPUTS):
        return False
    try:
        job = storage.read_json(storage.join(out, REPORT))["job"]
    except (ValueError, TypeError, KeyError):
        return False
    return redact_all(state.ledger.job).items() <= job.items()


def _announce_revisions(state: State, report: Report) -> None:
    """A scene is revised too when later looks change the hectares that it showed."""
    ledger = state.ledger
    hectares = {scene["id"]: scene["new_ha"] for scene in report["scenes"]}
    for scene, before in ledger.hectares.items():
        if hectares.get(scene, before) != before:
            ledger.announce(scene, revised=True)
    ledger.hectares = hectares


def update_outputs(
    state: State,
    to: Destination,
    errors: Mapping[str, str],
    scenes: Sequence[Scene],
    overlays: Overlays,
    warnings: list[str],
) -> None:
    """Nothing is written if the outputs are whole, and nothing behind them has changed."""
    ledger, season, said_before = state.ledger, state.season, len(warnings)
    if _are_current(state, to.url, errors):
        for message in ledger.published_warnings:
            warn(message)
        return
    for message in ledger.warnings:
        warn(message)
    if len({look.day for look in season.looks}) == 1 and not ledger.baseline:
        warn("The only look so far has no earlier one to compare with: it serves as one.")
    last = max(ledger.looks.values(), key=lambda look: look.end)
    to.begin()
    draft = draft_season(
        season, scenes, errors, seen_from(season.during, last.end, last.revisit_days)
    )
    report, scars, _ = write_outputs(draft, overlays, to, season.progress, warnings)
    items, gone = stage_catalog(ledger, draft, scars, to)
    said = warnings[said_before:]
    state.may_write()
    to.publish(report, gone)
    _announce_revisions(state, report)
    ledger.items, ledger.published_warnings = items, said
    ledger.published = made_from(state, errors)
