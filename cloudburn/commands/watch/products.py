"""Bring a watch's outputs up to date, in place."""

from cloudburn import storage
from cloudburn.commands.watch.catalog import update_catalog
from cloudburn.commands.watch.identity import content_of
from cloudburn.commands.watch.replacement import FILES, OUTPUTS
from cloudburn.errors import warn
from cloudburn.pipeline.measure import Yardsticks
from cloudburn.pipeline.plan import digest
from cloudburn.pipeline.write import layer_addresses
from cloudburn.runtime.destination import REPORT
from cloudburn.runtime.written_files import WrittenFiles
from cloudburn.season.publish import publish
from cloudburn.season.season import Season


def _made_from(season: Season) -> str:
    ledger, job = season.ledger, season.job
    looks = [look.record for look in ledger.looks_in_order()]
    days = [(change.folder, change.inputs) for change in ledger.changes_in_order()]
    zones = job.zones and (content_of(job.zones), job.zone_field)
    return digest(looks, days, zones, ledger.warnings, season.errors)


def update_outputs(
    season: Season, folder: str, yardsticks: Yardsticks, warnings: list[str]
) -> None:
    """Nothing is written if the outputs are whole, and nothing behind them has changed."""
    ledger, written, made_from = season.ledger, WrittenFiles(folder), _made_from(season)
    if ledger.published == made_from and not written.missing(OUTPUTS):
        for message in ledger.published_warnings:
            warn(message)
        return
    written.set_edited_aside(FILES)
    said_before = len(warnings)
    if len({look.day for look in ledger.looks.values()}) == 1 and not ledger.baseline:
        warn("The only look so far has no earlier one to compare with: it serves as one.")
    if not season.job.zones:
        written.remove(["zones.csv"])
    with written.rewriting(FILES):
        addresses = layer_addresses(folder)
        published = publish(season, season.period.start, yardsticks, addresses, warnings, folder)
        storage.write_json(storage.join(folder, REPORT), published.report)
    update_catalog(season, published, written)
    storage.remove_partial_files(folder)
    ledger.published, ledger.published_warnings = made_from, warnings[said_before:]
