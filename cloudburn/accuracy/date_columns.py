"""Forwards to `references.date_columns`, for `commands/assess.py`."""

from cloudburn.accuracy.references.date_columns import DateChoice

__all__ = ["DateChoice"]
