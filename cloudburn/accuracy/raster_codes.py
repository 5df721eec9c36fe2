"""Forwards to `references.raster_codes`, for `commands/assess.py`."""

from cloudburn.accuracy.references.raster_codes import binary, class_codes, codes_present

__all__ = ["binary", "class_codes", "codes_present"]
