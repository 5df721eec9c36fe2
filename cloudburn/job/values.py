"""The kinds of value that settings take, as people write them."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from cloudburn import storage
from cloudburn.errors import InputError, choose
from cloudburn.inputs.dates import Dates, parse_dates
from cloudburn.limits import MOST_STEPS

CUBE = "an xarray cube"
"""What a stored job says in place of a catalog that was given in memory."""
PROVIDERS = ("planetary-computer", "earth-search", "usgs", "copernicus", "digital-earth-australia")


def one_of(kind: str, *names: str) -> BeforeValidator:
    return BeforeValidator(lambda value: choose(kind, value, names))


def location(value: Any) -> Any:
    """A path made absolute, or a URL without its last slash."""
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value).strip().removeprefix("file://")
    if not text:
        raise InputError("A path is empty.")
    if "\0" in text:
        raise InputError(f"The path {text!r} holds a null character.")
    if storage.is_remote(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.expanduser(text))


def provider_named(source: Any) -> str | None:
    name = re.sub(r"[_ ]", "-", str(source).strip().lower())
    return name if name in PROVIDERS else None


def is_cube(source: object) -> bool:
    """Whether `source` is an xarray object. This does not import xarray, which is slow."""
    return any(kind.__module__.startswith("xarray.") for kind in type(source).__mro__)


def parse_catalog(source: Any) -> Any:
    if is_cube(source):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"catalog must be a provider, a URL, a path or a cube, not {type(source).__name__}."
        )
    return provider_named(source) or location(source)


def listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value if isinstance(value, list | tuple | Mapping) else [value]


def parse_steps(value: Any) -> int | str:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    if not text.isdecimal():
        raise InputError(f"steps must be a whole number or 'auto', not {value!r}.")
    if float(text) > MOST_STEPS:
        raise InputError(f"steps must be at most {MOST_STEPS:,}, not {text:.40}.")
    return int(text)


def pairs(value: Any) -> Any:
    """A table as it is, or one made of text such as "nir=B8A,swir22=B12"."""
    if not isinstance(value, str | list | tuple):
        return value
    texts = [value] if isinstance(value, str) else map(str, value)
    split = [part.partition("=") for text in texts for part in listed(text)]
    for name, _, key in split:
        if not (name and key):
            raise InputError(f"Write the asset {name or key!r} as BAND=KEY, such as nir=B8A.")
    return {name.strip(): key.strip() for name, _, key in split}


Location = Annotated[str, BeforeValidator(location)]
Window = Annotated[Dates, PlainValidator(parse_dates), PlainSerializer(str)]
Names = Annotated[tuple[str, ...], BeforeValidator(listed)]
Integers = Annotated[tuple[int, ...], BeforeValidator(listed)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Hectares = Annotated[float, Field(ge=0)]
