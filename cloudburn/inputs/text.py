"""Decode text files as editors and spreadsheets save them."""

import codecs
import json
import re
from typing import Any

import numpy as np

from cloudburn import storage
from cloudburn.errors import InputError, warn
from cloudburn.redaction import redact

DEEPEST_NESTING = 100  # STAC and GeoJSON reach about 10
_JSON_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"')


def read_file(url: str, what: str) -> bytes:
    try:
        return storage.read_bytes(url)
    except FileNotFoundError:
        raise InputError(f"The {what} {redact(url)} does not exist.") from None
    except OSError as error:
        reason = redact(f"{url}: {error.strerror or error}")
        raise InputError(f"Cannot read the {what} {reason}.") from None


def decode(content: bytes, name: str) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        warn(
            f"{name} is not Unicode, and was read as Windows-1252. If its accents come out "
            "wrong, save it as UTF-8."
        )
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def read_text(url: str, what: str) -> str:
    return decode(read_file(url, what), url)


def check_nesting(text: str, name: str) -> None:
    """Refuse JSON so deep that reading, copying or pickling it would exhaust Python's stack."""
    without_strings = _JSON_STRING.sub(b"", text.encode(errors="replace"))
    characters = np.frombuffer(without_strings, np.uint8)
    brackets = characters[np.isin(characters, list(b"[]{}"))]
    depths = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1))
    if depths.max(initial=0) > DEEPEST_NESTING:
        raise InputError(f"{name} is nested more than {DEEPEST_NESTING} levels deep.")


def parse_json(text: str, name: str, kind: str = "JSON") -> Any:
    check_nesting(text, name)
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{name} is not valid {kind}: {error}.") from None
