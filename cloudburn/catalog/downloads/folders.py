"""Tell what a folder, an archive or a list of files holds."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from cloudburn.catalog import item_files, static
from cloudburn.catalog.downloads import safe, usgs
from cloudburn.catalog.downloads.entries import Entry, entries_below, is_archive
from cloudburn.catalog.downloads.image_files import ImageFile
from cloudburn.catalog.downloads.image_items import image_items
from cloudburn.catalog.item_assets import Item, Overrides
from cloudburn.catalog.products import named_product
from cloudburn.catalog.unreadable import OnUnreadable
from cloudburn.errors import InputError
from cloudburn.inputs.dated_names import dates_in
from cloudburn.inputs.dates import Dates
from cloudburn.job import Image
from cloudburn.redaction import redact

_IMAGES = (".tif", ".tiff", ".jp2")
_OTHER_FORMS = {
    ".nc": "is a NetCDF cube. Give that file as --catalog, and not its folder.",
    ".hdf": "is HDF4, which cannot be opened. Ask AppEEARS for GeoTIFF or NetCDF.",
}
_OUR_OUTPUTS = re.compile(r"(affected|severity|cbi)(\.edited-\d+)?\.tif$")
_SAFE_MASKS = re.compile(r"MSK_")  # named for bands, though they are none


def _is_image(entry: Entry, results: set[Path]) -> bool:
    name = entry.path.name
    ours = _OUR_OUTPUTS.match(name) or (entry.path.parent in results and not dates_in(name))
    return entry.path.suffix.lower() in _IMAGES and not ours and not _SAFE_MASKS.match(name)


def _image_files(entries: list[Entry], root: Path, bands: Sequence[str] | None) -> list[ImageFile]:
    results = {entry.path.parent for entry in entries if entry.path.name == "report.json"}
    images = [entry for entry in entries if _is_image(entry, results)]
    tiffs = {e.path.with_suffix("") for e in images if e.path.suffix.lower() != ".jp2"}
    unpacked = {e.path.name for e in images if e.archive is None and dates_in(e.path.name)}
    above = (root if root.is_dir() else root.parent).parent
    files = []
    for entry in images:
        names = entry.path.relative_to(above).parts[::-1]
        converted = entry.path.suffix.lower() == ".jp2" and entry.path.with_suffix("") in tiffs
        # An archive beside the images is something else, unless it has dated files of its own.
        beside = entry.archive not in (None, root)
        is_new = entry.path.name not in unpacked and any(map(dates_in, names))
        if not converted and (is_new or not beside):
            files.append(ImageFile(entry.href, names, bands=bands))
    return files


def _unclaimed(entries: list[Entry], products: list[Item]) -> list[Entry]:
    """The files of known products that no metadata file accounts for."""
    folders = [e.path.parent for e in entries if safe.METADATA.match(e.path.name)]
    ids = tuple(product["id"].lower() for product in products)
    used = {asset["href"] for product in products for asset in product["assets"].values()}
    return [
        entry
        for entry in entries
        if named_product(entry.path.name)
        and entry.href not in used
        and not entry.path.name.lower().startswith(ids)
        and not any(entry.path.is_relative_to(folder) for folder in folders)
    ]


def _described(entries: list[Entry], user: Overrides) -> list[Item]:
    """The products that come with a metadata file."""
    return usgs.usgs_items(entries) + safe.safe_items(entries, user.band_keys)


def items_on_disk(
    path: Path, user: Overrides, on_unreadable: OnUnreadable, undated: Dates | None
) -> list[Item]:
    """The items of a file, an archive or a folder. Images that have no date are of `undated`."""
    if usgs.MTL.match(path.name):
        beside = (file for file in path.parent.iterdir() if not usgs.MTL.match(file.name))
        return usgs.usgs_items([Entry(file) for file in (path, *beside)])
    entries = entries_below(path.parent if safe.METADATA.match(path.name) else path)
    if products := _described(entries, user):
        loose = _image_files(_unclaimed(entries, products), path, user.stack_order)
        for item in image_items(loose, user, on_unreadable):
            if product := named_product(PurePosixPath(item["links"][0]["href"]).name):
                products.append(item | {"collection": product.profile.collections[0]})
        return products
    if files := _image_files(entries, path, user.stack_order):
        return image_items(files, user, on_unreadable, undated)
    items = [
        item
        for entry in entries
        if entry.archive is None and entry.path.name.lower().endswith(item_files.SUFFIXES)
        for item in _items_in(entry)
    ]
    if not items:
        for entry in entries:
            if advice := _OTHER_FORMS.get(entry.path.suffix.lower()):
                raise InputError(f"{entry.path} {advice}")
        raise InputError(
            f"{path} holds no STAC catalog or item, USGS download (MTL), Sentinel-2 product "
            "(.SAFE), GeoTIFF or JPEG 2000 file."
        )
    return items


def _items_in(entry: Entry) -> list[Item]:
    """The items of a file in a folder that has no index, where other JSON may lie too."""
    if b"assets" not in (content := entry.read()) and not content.startswith(b"PAR1"):
        return []
    document = item_files.parse_document(content, entry.href)
    items = [document] if document.get("type") == "Feature" else document.get("features") or ()
    return [static.with_absolute_hrefs(item, entry.href) for item in items if "assets" in item]


def items_of_images(
    images: Sequence[Image], user: Overrides, on_unreadable: OnUnreadable
) -> list[Item]:
    """The items of a job's `images`, each on the date that it gives."""
    files = []
    products = []
    for image in images:
        bands = image.bands or user.stack_order
        path = Path(image.path)
        if not path.is_dir() and not (path.is_file() and is_archive(path)):
            names = PurePosixPath(redact(image.path)).parts[::-1][:2]  # the file and its folder
            files.append(ImageFile(image.path, names, image.date, bands))
            continue
        entries = entries_below(path)
        if described := _described(entries, user):
            day = {"datetime": f"{image.date.start}T12:00:00Z"}
            products += [item | {"properties": item["properties"] | day} for item in described]
        elif found := _image_files(entries, path, bands):
            files += [replace(file, dates=image.date) for file in found]
        else:
            raise InputError(f"{path} holds no GeoTIFF or JPEG 2000 file.")
    items = image_items(files, user, on_unreadable)
    return products + [item | {"collection": None} for item in items] if products else items
