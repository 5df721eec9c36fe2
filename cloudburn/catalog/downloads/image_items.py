"""Image files that come with no metadata file, joined into scenes and described as STAC items."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta

from cloudburn.catalog.assets import with_dataset
from cloudburn.catalog.downloads.file_names import Vocabulary
from cloudburn.catalog.downloads.image_files import (
    Header,
    ImageFile,
    ImageLayer,
    layers_of,
    origin_of,
)
from cloudburn.catalog.downloads.image_scene import ImageScene, check_named_offsets, how_to_name
from cloudburn.catalog.item_assets import FROM_FILES, LABEL, NO_BANDS, Item, Overrides
from cloudburn.catalog.products import spelled
from cloudburn.catalog.scenes import Asset
from cloudburn.catalog.unreadable import OnUnreadable
from cloudburn.errors import InputError, ReadError, note
from cloudburn.grid import same_crs
from cloudburn.inputs.dated_names import first_dates_in
from cloudburn.inputs.dates import Dates
from cloudburn.inputs.record import LeftOut

COLLECTION = "images"
_CLIPPING_SLACK = 2  # of the coarser pixels


def _read_layers(
    files: Sequence[ImageFile], vocabulary: Vocabulary, on_unreadable: OnUnreadable
) -> tuple[list[ImageLayer], list[tuple[ImageFile, Header]]]:
    """The layers that have a known name, and the files that have none."""
    layers = []
    unnamed = []
    lost = set()
    for file in files:
        try:
            header = with_dataset(Asset(file.href), Header.of, file.stem)
        except ReadError as error:
            on_unreadable(file.stem, error)
            lost.add(origin_of(file, vocabulary))  # the rest of its scene is of no use
            continue
        if found := layers_of(file, header, vocabulary):
            layers += found
        else:
            unnamed.append((file, header))
    return [layer for layer in layers if origin_of(layer.file, vocabulary) not in lost], unnamed


def _dated(layers: Sequence[ImageLayer], undated: Dates | None) -> dict[Dates, list[ImageLayer]]:
    found = [layer.file.dates or first_dates_in(layer.names) for layer in layers]
    if undated and not any(found) and len({layer.origin.folder for layer in layers}) == 1:
        return {Dates(undated.start, undated.start): list(layers)}
    by_date = defaultdict(list)
    for layer, dates in zip(layers, found, strict=True):
        if dates is None:
            raise InputError(
                f"{layer.file.shown} has no date in its name. Add one (2022-07-15), or list the "
                "files with their dates under [[images]] in a job file. For a before and an after, "
                "give --pre FILE --post FILE in place of --catalog."
            )
        by_date[dates].append(layer)
    return by_date


def _same_ground(first: ImageLayer, second: ImageLayer) -> bool:
    """Bands clipped to one outline at two pixel sizes do not end at quite the same place."""
    if first.origin == second.origin:
        return True
    one, other = first.header, second.header
    slack = _CLIPPING_SLACK * max(abs(one.grid.transform.a), abs(other.grid.transform.a))
    near = all(abs(a - b) <= slack for a, b in zip(one.bounds, other.bounds, strict=True))
    return near and same_crs(one.grid.crs, other.grid.crs)


def _grouped(
    layers: Sequence[ImageLayer], together: Callable[[ImageLayer, ImageLayer], bool]
) -> list[list[ImageLayer]]:
    groups: list[list[ImageLayer]] = []
    for layer in layers:
        if group := next((g for g in groups if any(together(layer, m) for m in g)), None):
            group.append(layer)
        else:
            groups.append([layer])
    return groups


def _repeated(layers: Sequence[ImageLayer]) -> ImageLayer | None:
    counts = Counter(layer.label.lower() for layer in layers)
    return next((layer for layer in reversed(layers) if counts[layer.label.lower()] > 1), None)


def _scenes(layers: Sequence[ImageLayer], dates: Dates) -> Iterator[tuple[list[ImageLayer], str]]:
    """The layers of each scene of one date, and what tells it from others on the same ground."""
    for group in _grouped(layers, _same_ground):
        if (twice := _repeated(group)) is None:
            yield group, ""
            continue
        # Two sensors, or two frames of one pass, can be clipped to the same outline.
        parts = _grouped(group, lambda first, second: first.origin == second.origin)
        if any(map(_repeated, parts)) or min(map(len, parts)) < 2:
            raise InputError(
                f"{twice.file.shown}: the band {twice.label} is given twice for {dates}."
            )
        for part in parts:
            folder, name, scene = part[0].origin
            yield part, repr((folder.rpartition("/")[2], (name, scene)))


def _asset(name: str, layer: ImageLayer, values: Item) -> Item:
    before: list[Item] = [{}] * (layer.number - 1)
    grid = layer.header.grid
    return {
        "href": layer.file.href,
        LABEL: layer.label,
        "eo:bands": [*before, {"name": name}],
        "raster:bands": [*before, values],
        "proj:wkt2": grid.crs,
        "proj:shape": list(grid.shape),
        "proj:transform": list(grid.transform)[:6],
    }


def _item(
    name: str, file: ImageFile, dates: Dates, assets: dict[str, Item], properties: Item
) -> Item:
    times = {"start_datetime": f"{dates.start}T00:00:00Z", "end_datetime": f"{dates.end}T23:59:59Z"}
    return {
        "id": name,
        "collection": COLLECTION,
        "properties": times | properties | {FROM_FILES: True},
        "assets": assets,
        "links": [{"rel": "self", "href": file.shown}],
    }


def _item_of_image(image: ImageScene) -> Item:
    first = next(iter(image.layers.values()))
    dates = image.dates
    if image.main.file.dates is None and dates.start == dates.end:
        dates = Dates(dates.start, dates.end + timedelta(image.product.download.days - 1))
    if cause := image.why_no_bands():
        return _item(image.main.file.stem, first.file, dates, {}, {NO_BANDS: cause})
    image.note_left_out()
    assets = {band: _asset(band, at, image.values(band, at)) for band, at in image.bands.items()}
    assets |= {name: _asset(name, layer, {}) for name, layer in image.masks.items()}
    platform = next(filter(None, map(image.product.profile.platform_in, image.main.names)), None)
    # The digest tells tiles apart.
    digest = hashlib.sha256((repr(first.header.bounds) + image.variant).encode()).hexdigest()[:6]
    return _item(f"{dates.start}-{digest}", first.file, dates, assets, {"platform": platform})


def image_items(
    files: Sequence[ImageFile],
    user: Overrides,
    on_unreadable: OnUnreadable,
    undated: Dates | None = None,
) -> list[Item]:
    """One item for each date and footprint. If no file has a date, all are of `undated`.

    Files of a date that give no band become an item with no assets, which holds the cause.
    """
    vocabulary = Vocabulary(user.profile, user.keys)
    layers, unnamed = _read_layers(files, vocabulary, on_unreadable)
    if unnamed and not layers:
        raise InputError(how_to_name(*max(unnamed, key=lambda pair: len(pair[1].dtypes))))
    labels = list(dict.fromkeys(layer.label for layer in layers))
    for key in user.keys:
        if layers and not spelled([key], labels):
            raise InputError(
                f"No band or file is named {key!r}, as --assets says. Those that have a known "
                f"name are {', '.join(labels)}."
            )
    by_date = _dated(layers, undated)
    images = [
        ImageScene({layer.label: layer for layer in group}, dates, variant, user)
        for dates, dated in by_date.items()
        for group, variant in _scenes(dated, dates)
    ]
    check_named_offsets(images)
    items = [_item_of_image(image) for image in images]
    if items and not any(item["assets"] for item in items):
        raise InputError(items[0]["properties"][NO_BANDS])
    for file, header in unnamed:
        dates = file.dates or first_dates_in(file.names)
        # A download holds many layers of no use, but an unnamed file of a new date is a lost look.
        if dates and (dates not in by_date or (file.dates and len(header.dtypes) > 1)):
            items.append(_item(file.stem, file, dates, {}, {NO_BANDS: how_to_name(file, header)}))
        else:
            note(LeftOut(name=file.names[0], reason="no known band is in the file"))
    return items
