"""Sentinel-2 products as ESA packs them (.SAFE), described as STAC items."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

from cloudburn.catalog.downloads.entries import Entry
from cloudburn.catalog.item_assets import FROM_FILES, LABEL, Item
from cloudburn.catalog.products import Product, spelled
from cloudburn.catalog.profiles import Download, profiles
from cloudburn.errors import InputError
from cloudburn.inputs.dates import parse_instant

METADATA = re.compile(r"MTD_MSIL(2A|1C)\.xml$", re.I)
_BAND_FILE = re.compile(r"_(B\d[\dA]|SCL)(_\d+m)?\.(?:jp2|tiff?)$", re.I)
# The metadata numbers the bands from 0, in this order.
_BAND_IDS = "B01 B02 B03 B04 B05 B06 B07 B08 B8A B09 B10 B11 B12".split()  # noqa: SIM905


class _Metadata:
    """Elements by their names, whatever their namespace and depth."""

    def __init__(self, content: bytes) -> None:
        self._elements = list(ElementTree.fromstring(content).iter())

    def all(self, *names: str) -> list[ElementTree.Element]:
        return [element for element in self._elements if element.tag.rpartition("}")[2] in names]

    def text(self, *names: str) -> str:
        return next((element.text.strip() for element in self.all(*names) if element.text), "")


def _named(key: str, files: Mapping[str, str], product: Product, folder: Path) -> str:
    """The label of the file that --assets means by `key`."""
    if labels := spelled([key], files, product.profile.resolution):
        return labels[0]
    raise InputError(
        f"{folder} has no band {key!r}, which --assets names. It has {', '.join(sorted(files))}."
    )


def _item(source: Entry, files: dict[str, str], band_keys: Mapping[str, str]) -> Item:
    metadata = _Metadata(source.read())
    folder = source.path.parent
    name = re.sub(
        r"(\.SAFE)?(\.zip)?$", "", metadata.text("PRODUCT_URI") or folder.name, flags=re.I
    )
    time = parse_instant(metadata.text("PRODUCT_START_TIME", "DATATAKE_SENSING_START"))
    product = Product(profiles()["sentinel-2-l2a"], Download())
    units = metadata.text("BOA_QUANTIFICATION_VALUE", "QUANTIFICATION_VALUE")
    scale = 1 / float(units) if units else product.values.scale or 1
    offsets = {
        _BAND_IDS[int(element.attrib["band_id"])]: float(element.text or "") * scale
        for element in metadata.all("BOA_ADD_OFFSET", "RADIO_ADD_OFFSET")
    }
    assets: dict[str, Item] = {}
    named = {band: _named(key, files, product, folder) for band, key in band_keys.items()}
    for band, label in (product.bands_among(list(files)) | named).items():
        offset = offsets.get(label[:3])
        if offset is None:
            baseline = metadata.text("PROCESSING_BASELINE")
            offset = product.offset_in([f"baseline={baseline}", name], time.date())
        stated = {"scale": scale, "offset": offset, "nodata": product.values.fill}
        assets[band] = {"href": files[label], LABEL: label, "raster:bands": [stated]}
    if not assets:
        raise InputError(f"{folder} has no band files in GRANULE/*/IMG_DATA. Download it again.")
    for label in spelled(["SCL"], files, product.profile.resolution)[:1]:
        assets["scl"] = {"href": files[label], LABEL: label}
    surface = "2A" in source.path.name.upper()
    properties = {
        "datetime": time.isoformat(),
        "platform": metadata.text("SPACECRAFT_NAME") or product.profile.platform_in(name),
        "eo:cloud_cover": float(metadata.text("Cloud_Coverage_Assessment") or -1),
        FROM_FILES: True,
    }
    return {
        "id": name,
        # Levels are collections of their own, so that one map never mixes them.
        "collection": "sentinel-2-l2a" if surface else "sentinel-2-l1c",
        "geometry": _footprint(metadata),
        "properties": properties,
        "assets": assets,
        "links": [{"rel": "self", "href": str(source.archive or folder)}],
    }


def _footprint(metadata: _Metadata) -> Item | None:
    numbers = [float(number) for number in metadata.text("EXT_POS_LIST").split()]
    ring = [[lon, lat] for lat, lon in zip(numbers[::2], numbers[1::2], strict=True)]
    single = len(metadata.all("EXT_POS_LIST")) == 1 and len(ring) >= 4
    return {"type": "Polygon", "coordinates": [ring]} if single else None


def safe_items(entries: Sequence[Entry], band_keys: Mapping[str, str]) -> list[Item]:
    """A scene for each product whose metadata file is among the entries.

    `band_keys` has the user's own choice of a source for some bands.
    """
    images = [(e, found) for e in entries if (found := _BAND_FILE.search(e.path.name))]
    items = []
    for source in (entry for entry in entries if METADATA.match(entry.path.name)):
        files = {
            found[1].upper() + (found[2] or ""): entry.href
            for entry, found in images
            if entry.path.is_relative_to(source.path.parent) and "QI_DATA" not in entry.path.parts
        }
        try:
            items.append(_item(source, files, band_keys))
        except InputError:
            raise
        except (LookupError, ValueError, ZeroDivisionError, ElementTree.ParseError) as error:
            raise InputError(
                f"{source.path} is not whole Sentinel-2 metadata ({error}). Download it again."
            ) from None
    return items
