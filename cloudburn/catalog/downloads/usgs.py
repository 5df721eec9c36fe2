"""Landsat downloads from USGS, with their MTL files, described as STAC items."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from cloudburn.catalog.downloads.entries import Entry
from cloudburn.catalog.item_assets import LABEL, Item
from cloudburn.errors import InputError
from cloudburn.inputs.text import decode, parse_json

MTL = re.compile(r"^[^.].*_MTL\.(txt|xml|json)$", re.I)
_OLI = {"blue": 2, "green": 3, "red": 4, "nir08": 5, "swir16": 6, "swir22": 7}
_TM = {"blue": 1, "green": 2, "red": 3, "nir08": 4, "swir16": 5, "swir22": 7}
_QUALITY = {"qa_pixel": "FILE_NAME_QUALITY_L1_PIXEL", "BQA": "FILE_NAME_BAND_QUALITY"}
MtlGroups = dict[str, dict[str, Any]]


def _groups(text: str, suffix: str, origin: str) -> MtlGroups:
    if suffix == ".json":
        return parse_json(text, origin)["LANDSAT_METADATA_FILE"]
    if suffix == ".xml":
        root = ElementTree.fromstring(text)
        return {group.tag: {entry.tag: entry.text for entry in group} for group in root}
    groups: MtlGroups = {}
    current: dict[str, Any] = {}
    for key, value in re.findall(r'^\s*(\w+)\s*=\s*"?(.*?)"?\s*$', text, re.M):
        if key == "GROUP":
            current = groups.setdefault(value, {})
        else:
            current[key] = value
    return groups


def _in_collection_2_form(groups: MtlGroups) -> MtlGroups:
    """An MTL file of Collection 1 or earlier, which is always of Level-1."""
    product = groups["PRODUCT_METADATA"]
    file = groups["METADATA_FILE_INFO"]
    contents = product | {
        "PROCESSING_LEVEL": "L1",
        "COLLECTION_NUMBER": 1,
        "LANDSAT_PRODUCT_ID": file.get("LANDSAT_PRODUCT_ID") or file["LANDSAT_SCENE_ID"],
    }
    if "COLLECTION_NUMBER" not in file:
        contents.pop("FILE_NAME_BAND_QUALITY", None)  # before the collections, it had other bits
    return {
        "PRODUCT_CONTENTS": contents,
        "IMAGE_ATTRIBUTES": product | groups["IMAGE_ATTRIBUTES"],
        "LEVEL1_RADIOMETRIC_RESCALING": groups["RADIOMETRIC_RESCALING"],
    }


def _item(groups: MtlGroups, files: dict[str, str], origin: str) -> Item:
    product = groups["PRODUCT_CONTENTS"]
    image = groups["IMAGE_ATTRIBUTES"]
    if image["SENSOR_ID"] == "MSS":
        raise InputError(f"{origin} is from the MSS sensor, which is not supported.")
    surface = product["PROCESSING_LEVEL"].startswith("L2")
    # A Level-2 file also holds the Level-1 factors, under the same keys in another group.
    factors = groups[
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS" if surface else "LEVEL1_RADIOMETRIC_RESCALING"
    ]
    sun = 1.0 if surface else math.sin(math.radians(float(image["SUN_ELEVATION"])))
    assets: dict[str, Any] = {}
    for key, number in (_OLI if "OLI" in image["SENSOR_ID"] else _TM).items():
        if href := files.get(product.get(f"FILE_NAME_BAND_{number}", "").lower()):
            scale, offset = (
                float(factors[f"REFLECTANCE_{kind}_BAND_{number}"]) / sun
                for kind in ("MULT", "ADD")
            )
            stated = {"scale": scale, "offset": offset, "nodata": 0}
            assets[key] = {"href": href, LABEL: f"B{number}", "raster:bands": [stated]}
    if not assets:
        raise InputError(f"None of the band files that {origin} lists is beside it.")
    for key, entry in _QUALITY.items():
        if href := files.get(product.get(entry, "").lower()):
            assets[key] = {"href": href}
    collection = int(product.get("COLLECTION_NUMBER", 2))
    return {
        "id": product["LANDSAT_PRODUCT_ID"],
        # Levels are collections of their own, so that one map never mixes them.
        "collection": f"landsat-c{collection}-l{2 if surface else 1}",
        "properties": {
            "datetime": f"{image['DATE_ACQUIRED']}T{image['SCENE_CENTER_TIME'][:8]}Z",
            "platform": image["SPACECRAFT_ID"],
            "eo:cloud_cover": float(image.get("CLOUD_COVER", -1)),
        },
        "assets": assets,
        "links": [{"rel": "self", "href": origin}],
    }


def usgs_items(entries: Sequence[Entry]) -> list[Item]:
    """A scene for each product whose MTL file is among the entries."""
    metadata = [entry for entry in entries if MTL.match(entry.path.name)]
    if not metadata:
        return []
    metadata.sort(key=lambda entry: entry.path.suffix == ".txt")
    one_per_product = {entry.path.with_suffix(""): entry for entry in metadata}
    folders: dict[Path, dict[str, str]] = defaultdict(dict)
    for entry in entries:
        folders[entry.path.parent][entry.path.name.lower()] = entry.href
    items = []
    for mtl in one_per_product.values():
        origin = str(mtl.archive or mtl.path)
        try:
            groups = _groups(decode(mtl.read(), origin), mtl.path.suffix.lower(), origin)
            files = folders[mtl.path.parent]
            if "PRODUCT_METADATA" in groups:
                # An order of surface reflectance comes with the MTL file of its Level-1 source.
                stem = mtl.path.name.lower().rpartition("_mtl")[0]
                if any(name.startswith((f"{stem}_sr_", f"{stem}_toa_")) for name in files):
                    continue
                groups = _in_collection_2_form(groups)
            items.append(_item(groups, files, origin))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, ElementTree.ParseError) as error:
            raise InputError(f"{origin} is not a whole MTL file: cannot read {error}.") from None
    return items
