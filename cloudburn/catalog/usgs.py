"""Landsat Collection 2 downloads from USGS, as folders or .tar files, described as STAC items."""

import json
import math
import re
import tarfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

from cloudburn import storage
from cloudburn.catalog.scenes import Item
from cloudburn.errors import InputError
from cloudburn.inputs.text import decode

_MTL = re.compile(r"^[^.].*_MTL\.(txt|xml|json)$", re.I)
_OLI = {"blue": 2, "green": 3, "red": 4, "nir08": 5, "swir16": 6, "swir22": 7}
_TM = {"blue": 1, "green": 2, "red": 3, "nir08": 4, "swir16": 5, "swir22": 7}
Groups = dict[str, dict[str, Any]]


def _groups(text: str, suffix: str) -> Groups:
    if suffix == ".json":
        return json.loads(text)["LANDSAT_METADATA_FILE"]
    if suffix == ".xml":
        root = ElementTree.fromstring(text)
        return {group.tag: {entry.tag: entry.text for entry in group} for group in root}
    groups: Groups = {}
    current: dict[str, Any] = {}
    for key, value in re.findall(r'^\s*(\w+)\s*=\s*"?(.*?)"?\s*$', text, re.M):
        if key == "GROUP":
            current = groups.setdefault(value, {})
        else:
            current[key] = value
    return groups


def _item(groups: Groups, files: dict[str, str], origin: str) -> Item:
    product, image = groups["PRODUCT_CONTENTS"], groups["IMAGE_ATTRIBUTES"]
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
            assets[key] = {"href": href, "raster:bands": [stated]}
    if not assets:
        raise InputError(f"None of the band files that {origin} lists is beside it.")
    if href := files.get(product.get("FILE_NAME_QUALITY_L1_PIXEL", "").lower()):
        assets["qa_pixel"] = {"href": href}
    return {
        "id": product["LANDSAT_PRODUCT_ID"],
        # Levels are collections of their own, so that one map never mixes them.
        "collection": "landsat-c2-l2" if surface else "landsat-c2-l1",
        "properties": {
            "datetime": f"{image['DATE_ACQUIRED']}T{image['SCENE_CENTER_TIME'][:8]}Z",
            "platform": image["SPACECRAFT_ID"],
            "eo:cloud_cover": float(image.get("CLOUD_COVER", -1)),
        },
        "assets": assets,
        "links": [{"rel": "self", "href": origin}],
    }


def _parse(content: bytes, name: str, files: dict[str, str], origin: str) -> Item:
    try:
        return _item(_groups(decode(content, origin), Path(name).suffix.lower()), files, origin)
    except InputError:
        raise
    except (KeyError, ValueError, ElementTree.ParseError) as error:
        raise InputError(
            f"{origin} is not a whole Collection 2 MTL file: cannot read {error}."
        ) from None


def _from_tar(path: Path) -> Iterator[Item]:
    try:
        with tarfile.open(path) as archive:
            members = {PurePosixPath(m.name): m for m in archive.getmembers() if m.isfile()}
            files = {name.name.lower(): f"/vsitar/{path}/{name}" for name in members}
            for name in _one_per_product(list(members)):
                stream = archive.extractfile(members[name])
                yield _parse(stream.read() if stream else b"", name.name, files, str(path))
    except (tarfile.TarError, EOFError) as error:
        raise InputError(f"{path} is not a whole tar archive: {error}.") from None


def _one_per_product(paths: list[Any]) -> list[Any]:
    metadata = sorted((p for p in paths if _MTL.match(p.name)), key=lambda p: p.suffix == ".txt")
    return list({(path.parent, path.stem): path for path in metadata}.values())


def usgs_items(path: Path) -> list[Item]:
    """The scenes of an MTL file, a .tar, or a folder that holds any number of either."""
    paths = storage.files_below(path)
    items: list[Item] = []
    for archive in paths:
        if archive.name.lower().endswith((".tar", ".tar.gz", ".tgz")):
            items += _from_tar(archive)
    for metadata in _one_per_product(paths):
        files = {file.name.lower(): str(file) for file in metadata.parent.iterdir()}
        items.append(_parse(metadata.read_bytes(), metadata.name, files, str(metadata)))
    return items
