"""Plain GeoTIFFs whose bands the user names, described as STAC items."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from cloudburn import storage
from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.profiles import profiles
from cloudburn.catalog.scenes import Asset, Item
from cloudburn.errors import InputError, choose
from cloudburn.inputs.dates import Dates, parse_dates
from cloudburn.job import Image

_OUR_OUTPUTS = ("affected.tif", "severity.tif")
_SKIP = ("-", "_", "skip", "none")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)")


def _asset_names() -> list[str]:
    generic = profiles()["generic"]
    groups = [band.assets for band in generic.bands.values()] + [q.assets for q in generic.quality]
    return [name.lower() for group in groups for name in group]


def _band_names(image: Image, default: Sequence[str] | None) -> list[str | None]:
    """From the job, else the file's band descriptions, else the end of its name."""
    known = _asset_names()
    descriptions = with_dataset(Asset(image.path), lambda dataset: dataset.descriptions)
    if given := image.bands or default:
        if len(given) != len(descriptions):
            raise InputError(
                f"{image.path} has {len(descriptions)} bands, but {len(given)} are named. "
                "Name each in order, with - for one to skip."
            )
        names = [None if name.lower() in _SKIP else choose("band", name, known) for name in given]
    else:
        names = [n if (n := (text or "").lower()) in known else None for text in descriptions]
        if names == [None]:
            stem = Path(image.path).stem.lower()
            names = [next((n for n in known if re.search(rf"(^|[\W_]){n}$", stem)), None)]
    if not any(names):
        raise InputError(
            f"The bands of {image.path} are unnamed. Name them in order, as in "
            "--bands blue,green,red,nir,swir16,swir22."
        )
    return names


def images_at(path: Path, fallback: Dates | None) -> list[Image]:
    """The GeoTIFFs at a path, dated by their names or their folders'."""
    files = [file for file in storage.files_below(path) if file.suffix.lower() in (".tif", ".tiff")]
    files = [file for file in files if file.name not in _OUR_OUTPUTS]
    matches = [_DATE.search(file.name) or _DATE.search(file.parent.name) for file in files]
    if files and not any(matches) and fallback and len({file.parent for file in files}) == 1:
        return [Image(path=file, date=fallback.start) for file in files]
    images = []
    for file, match in zip(files, matches, strict=True):
        if match is None:
            raise InputError(
                f"{file} has no date in its name. Add one (2022-07-15), or list the files with "
                "their dates under [[images]] in a job file."
            )
        images.append(Image(path=file, date=parse_dates("-".join(match.groups()))))
    return images


def image_items(images: Sequence[Image], bands: Sequence[str] | None) -> list[Item]:
    """One item for each date and footprint: files of one band each join into a scene."""
    items: dict[tuple[Dates, tuple[float, ...]], Item] = {}
    for image in images:
        names = _band_names(image, bands)
        bounds = with_dataset(Asset(image.path), lambda dataset: tuple(dataset.bounds))
        digest = hashlib.sha256(repr(bounds).encode()).hexdigest()[:6]  # tells tiles apart
        item = items.setdefault(
            (image.date, bounds),
            {
                "id": f"{image.date.start}-{digest}",
                "collection": "images",
                "properties": {
                    "start_datetime": f"{image.date.start}T00:00:00Z",
                    "end_datetime": f"{image.date.end}T23:59:59Z",
                },
                "assets": {},
                "links": [{"rel": "self", "href": image.path}],
            },
        )
        taken = [b["common_name"] for a in item["assets"].values() for b in a["eo:bands"]]
        for name in filter(None, names):
            if (taken + names).count(name) > 1:
                raise InputError(f"{image.path}: the band {name} is given twice for {image.date}.")
        described = [{"common_name": name} for name in names]
        item["assets"][image.path] = {"href": image.path, "eo:bands": described}
    return list(items.values())
