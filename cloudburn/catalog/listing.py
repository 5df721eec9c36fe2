"""Every item of a source that is not searched: a static catalog, a download or image files."""

from pathlib import Path

from cloudburn import storage
from cloudburn.catalog import api, item_files, static
from cloudburn.catalog.downloads.folders import items_of_images, items_on_disk
from cloudburn.catalog.item_assets import Item, Overrides
from cloudburn.catalog.unreadable import OnUnreadable
from cloudburn.errors import InputError, warn
from cloudburn.job import PROVIDERS, Job
from cloudburn.redaction import redact

_INDEXES = ("catalog.json", "collection.json", "items.json")
_LOCAL_INDEXES = (*_INDEXES, "items.ndjson", "items.jsonl", "items.parquet")


def _is_item_file(location: str) -> bool:
    name = redact(location).lower()
    return name.endswith(item_files.SUFFIXES) and "_mtl." not in name


def _warn_of_placeholders(job: Job) -> None:
    gap = (job.require("post").start - job.pre.end).days if job.pre else None
    warn(
        "The images' names give no dates, so the outputs' dates of 1970 are placeholders"
        + (f", and the images were taken to be {gap} days apart" if gap else "")
        + ". To date them, put a day such as 2022-07-15 in each name."
    )


def list_items(job: Job, user: Overrides, on_unreadable: OnUnreadable) -> list[Item] | None:
    """Every item of the job's images or catalog; None if the catalog is a STAC API."""
    if job.images is not None or job.catalog is None:
        if job.catalog is not None:
            warn("The job lists its images, so its catalog was not read.")
        if job.is_undated:
            _warn_of_placeholders(job)
        return items_of_images(job.images or (), user, on_unreadable)
    location = job.catalog
    name = redact(job.catalog)
    if not storage.is_remote(location):
        path = Path(location)
        if not path.exists():
            raise InputError(
                f"The catalog {location} does not exist. Give a path, a URL or one of "
                f"{', '.join(PROVIDERS)}."
            )
        indexes = (path / index for index in _LOCAL_INDEXES)
        location = str(next(filter(Path.is_file, indexes), path))
        if Path(location).is_dir() or not _is_item_file(location):
            is_one_look = not (job.pre or job.during or job.since)
            return items_on_disk(path, user, on_unreadable, job.post if is_one_look else None)
    elif location.startswith("s3://") and not _is_item_file(location):
        urls = (storage.join(location, index) for index in _INDEXES)
        location = next(filter(storage.exists, urls), location)
    document = static.read_document(location)
    if storage.is_remote(location) and api.is_api(document):
        return None
    relations = {link.get("rel") for link in document.get("links") or ()}
    if "items" in relations and not relations & {"item", "child"}:
        raise InputError(
            f"{name} is a collection of a STAC API. Give the API's own URL, and "
            f"--collection {document.get('id')}."
        )
    return list(static.walk(location, document, on_unreadable))
