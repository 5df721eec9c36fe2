"""Forwards to `references.feature_dates`, for `commands/assess.py`."""

from cloudburn.accuracy.references.feature_dates import burn_window

__all__ = ["burn_window"]
