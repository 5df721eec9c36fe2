"""The image layers of one scene: their product, which band each is, and what its numbers mean."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cloudburn.catalog import probes
from cloudburn.catalog.downloads.image_files import Header, ImageFile, ImageLayer
from cloudburn.catalog.item_assets import READY_INDICES, Item, Overrides
from cloudburn.catalog.products import Product, product_of, same_scale, spelled
from cloudburn.catalog.profiles import QualityRule, generic
from cloudburn.errors import InputError, note, warn
from cloudburn.inputs.dated_names import dates_in, first_dates_in
from cloudburn.inputs.dates import Dates
from cloudburn.inputs.record import LeftOut

_PROBED_SCENES = 4


def how_to_name(file: ImageFile, header: Header) -> str:
    count = len(header.descriptions)
    if count > 1:
        return (
            f"The {count} bands of {file.shown} are unnamed, or their names are not known. Name "
            "each in order, with - for one to skip, as in --bands blue,green,red,nir,swir16,swir22."
        )
    aside = " (--bands is for stacks)" if file.bands else ""
    return (
        f"The band in {file.shown} is unnamed{aside}. End each file's name in its band, as in "
        "2022-07-15_nir.tif, or say which part of a name is which band, as in "
        "--assets nir=band5,swir22=band7."
    )


@dataclass
class ImageScene:
    """The layers of one scene. `variant` tells it from others of its date on the same ground."""

    layers: dict[str, ImageLayer]
    dates: Dates
    variant: str
    user: Overrides
    offset_is_removed: bool = False

    @cached_property
    def main(self) -> ImageLayer:
        """The layer whose name says most."""
        return max(self.layers.values(), key=lambda layer: len(layer.file.stem))

    @cached_property
    def product(self) -> Product:
        return product_of(list(self.layers), self.main.names, self.user.profile)

    def _labelled(self, names: Sequence[str]) -> ImageLayer | None:
        found = spelled(names, self.layers, self.product.profile.resolution)
        return self.layers[found[0]] if found else None

    @cached_property
    def bands(self) -> dict[str, ImageLayer]:
        known = self.product.bands_among(list(self.layers))
        bands = {band: self.layers[label] for band, label in known.items()}
        for band, key in self.user.band_keys.items():
            if layer := self._labelled([key]):
                bands[band] = layer
        return bands

    @cached_property
    def masks(self) -> dict[str, ImageLayer]:
        """The layers of quality and of days, by the names under which they will be sought."""
        known = [rule.assets for rule in self.user.quality_rules] + [generic().day_of_year]
        if self.user.mask:
            key, rule = self.user.mask
            self._check_meaning(key, rule)
            known.insert(0, (key,))
        return {names[0]: layer for names in known if (layer := self._labelled(names))}

    def _check_meaning(self, key: str, given: QualityRule) -> None:
        own = [rule for rule in self.product.profile.quality if spelled(rule.assets, [key])]
        if own and given not in own and self.product.profile is not generic():
            raise InputError(
                f"{self.main.file.shown} is of {self.product.profile.title}, whose {key} has other "
                f"codes than {given.assets[0]}. It is found by itself: leave it out of --assets."
            )

    def _product_scale(self, band: str, layer: ImageLayer) -> float | None:
        if self.product.download.full_scale:
            return 1 if layer.dtype.kind == "f" else 1 / np.iinfo(layer.dtype).max
        return self._usual_scale if band in self.product.profile.bands else None

    @cached_property
    def _usual_scale(self) -> float | None:
        if (scales := self.product.download.scales) and "nir" in self.bands:
            return self.bands["nir"].probe(partial(probes.largest_scale, scales=scales))
        return self.product.values.scale

    def _named_offset(self, layer: ImageLayer) -> float | None:
        others = (*self.layers, *filter(None, layer.header.descriptions))
        own_dates = first_dates_in(layer.names) or self.dates
        return self.product.offset_in([*layer.names, *layer.header.tags, *others], own_dates.start)

    def values(self, band: str, layer: ImageLayer) -> Item:
        """The file's own scale and offset come first, then the product's."""
        tagged = layer.header.scales[layer.number - 1]
        tagged_offset = layer.header.offsets[layer.number - 1]
        native = self._product_scale(band, layer)
        if self.user.values.scale and band not in READY_INDICES:
            scale = self.user.values.scale
        elif native and (tagged > 1 or (tagged == 1 and layer.probe(probes.holds_stored_numbers))):
            scale = native  # MODIS files state 10000, as a divisor
        else:
            scale = tagged
        offset = tagged_offset if tagged_offset and same_scale(scale, tagged) else None
        if not same_scale(scale, native):
            return {"scale": scale, "offset": offset}
        if offset is None and self.user.values.offset is None:
            offset = 0.0 if self.offset_is_removed else self._named_offset(layer)
        return {"scale": scale, "offset": offset, "nodata": self.product.fill_of(band)}

    @cached_property
    def darkest_band(self) -> str:
        return next(b for b in ("red", "blue", "swir22", *self.bands) if b in self.bands)

    @cached_property
    def guessed_offset(self) -> float | None:
        """An offset that only a name tells, in a file that is not the provider's own JPEG 2000."""
        if not (self.bands and self.product.profile.named_offsets):
            return None
        layer = self.bands[self.darkest_band]
        is_stated = self.user.values.offset is not None or any(layer.header.offsets)
        if is_stated or layer.file.names[0].lower().endswith(".jp2"):
            return None
        return self.values(self.darkest_band, layer)["offset"]

    def is_too_dark_for_its_offset(self) -> bool:
        stored_zero = -(self.guessed_offset or 0) / (self.product.values.scale or 1)
        layer = self.bands[self.darkest_band]
        return layer.probe(lambda file, number: probes.lies_below(file, number, stored_zero))

    def why_no_bands(self) -> str | None:
        """What keeps the image from having a near infrared band or an index, if not its content."""
        labels = ", ".join(self.layers)
        if {"nir", *READY_INDICES} & set(self.bands):
            return None
        if not self.unused and self.unknown:
            return how_to_name(self.main.file, self.main.header)
        if not self.unused:
            lone_mask = f"{self.main.file.shown} is a mask, and no band of its date lies beside it."
            return None if self.bands else lone_mask
        if self.bands:
            return (
                f"{self.main.file.shown} was taken as {self.product.profile.title}, whose near "
                f"infrared is not among its bands ({labels}). Name its product, as in --profile "
                "hls-l30, or say which band is which, as in --assets nir=B5,swir22=B7."
            )
        return (
            f"The bands of {self.main.file.shown} are numbered ({labels}), but nothing says "
            "by which sensor. Put LC08, LE07, LT05 or S2 in the names of the files or of their "
            "folder, or say which band is which, as in --assets nir=B5,swir22=B7."
        )

    @cached_property
    def unused(self) -> list[str]:
        """The layers whose names are known, but that are no band or mask of this product."""
        used = [*self.bands.values(), *self.masks.values()]
        return [label for label, layer in self.layers.items() if layer not in used]

    @cached_property
    def unknown(self) -> list[str]:
        """The other bands of its files, unless the user has chosen to skip them."""
        named = {(layer.file.href, layer.number) for layer in self.layers.values()}
        headers = {at.file.href: at.header for at in self.layers.values() if not at.file.bands}
        return [
            text or f"band {number}"
            for href, header in headers.items()
            for number, text in enumerate(header.descriptions, 1)
            if (href, number) not in named and not dates_in(text or "")
        ]

    def note_left_out(self) -> None:
        for names, reason in ((self.unused, "not needed"), (self.unknown, "not a known band")):
            for name in names:
                note(LeftOut(name=name, reason=reason))
        lacking = [band for band in generic().bands if band not in (*self.bands, *READY_INDICES)]
        if self.unknown and lacking and not any(self.product.native_names.values()):
            warn(
                f"The bands named {', '.join(self.unknown)} were left out. If "
                f"{' or '.join(lacking)} is among them, name every band in order with --bands."
            )


def check_named_offsets(images: Sequence[ImageScene]) -> None:
    """Exports keep a product's name and lose its offset. Files that are named alike share a fate.

    Pixels can only disprove an offset, and bright ground does not even do that.
    """
    alike = defaultdict(list)
    for image in images:
        if image.guessed_offset:
            alike[re.sub(r"[^\W_]", "x", image.main.file.stem)].append(image)
    for group in alike.values():
        first = group[0]
        told = f"The name of {first.main.file.shown} tells of an offset of {first.guessed_offset:g}"
        if any(image.is_too_dark_for_its_offset() for image in group[:_PROBED_SCENES]):
            for image in group:
                image.offset_is_removed = True
            warn(f"{told}, but its values are too low to carry one. If they do, give --offset.")
        elif len(first.main.header.descriptions) > 1:
            warn(
                f"{told}, which was applied. If it is an export that has had it removed, as from "
                "Earth Engine's harmonized collections, give --offset 0."
            )
