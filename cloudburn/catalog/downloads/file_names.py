"""Which band the name of a file, or a band's description, stands for."""

import re
from collections.abc import Iterable
from itertools import chain

from cloudburn.catalog.products import Product, plain, products
from cloudburn.catalog.profiles import Download, Profile, generic
from cloudburn.inputs.dated_names import dates_in, without_dates

_STATISTIC = r"(?:_(?:median|mean|mode|first|last|p\d\d))?"  # added by Earth Engine's reducers


def _any_of(names: Iterable[str]) -> str:
    longest_first = sorted({plain(name) for name in names}, key=lambda name: (-len(name), name))
    spelt = (re.sub(r"(?<![a-z])b(?=\d)", "b0?", re.escape(name)) for name in longest_first)
    any_name = "|".join(spelt).replace("_", "[ _-]")
    return rf"(?<![^\W_])(?:{any_name})(?:_\d+m)?(?![^\W_])"


class Vocabulary:
    """Every name that a band or a quality layer is known by."""

    def __init__(self, chosen: Profile | None, more: Iterable[str]) -> None:
        profiles = [generic(), *filter(None, [chosen])]
        forms = [*products(), *(Product(profile, Download()) for profile in profiles)]
        if chosen:
            forms += products(chosen)
        common = [name for band in generic().bands.values() for name in band.assets]
        native: list[str] = []
        for form in forms:
            native += chain(*form.native_names.values(), *form.download.signs, form.download.unless)
        for profile in profiles:
            native += chain(*(rule.assets for rule in profile.quality), profile.day_of_year)
        self._given = {plain(name) for name in more}
        native += sorted(self._given)
        self.names = list(dict.fromkeys(name.lower() for name in (*common, *native)))
        self._common = re.compile(_any_of(common), re.I)
        self._native = re.compile(_any_of(native), re.I)
        self._user = re.compile(_any_of(self._given), re.I)
        self._described = re.compile(rf"(.*?)({_any_of(self.names)}){_STATISTIC}", re.I)

    def in_description(self, description: str) -> str | None:
        """The band of a description such as B4, B4_median or LC08_041032_20160622_SR_B4."""
        found = self._described.fullmatch(description.split(",")[0].strip(" _"))
        return found[2] if found and (not found[1] or dates_in(found[1])) else None

    def in_file_name(self, stem: str) -> tuple[str | None, str]:
        """The band that a file's name gives, and the rest of the name.

        A word such as "red" counts only at the end, or just before the date that ends the name.
        """
        found = list(self._native.finditer(stem))
        for match in self._common.finditer(stem):
            if not without_dates(stem[match.end() :]).strip("_-. "):
                found.append(match)
        found = [match for match in found if len(match[0]) > 1] or found  # _N may be north
        if not found:
            return None, stem
        if self._given:
            found += self._user.finditer(stem)
        last = max(found, key=lambda m: (m.end(), plain(m[0]) in self._given, len(m[0])))
        return last[0], stem[: last.start()] + stem[last.end() :]
