"""Forwards to `references.feature_codes`, for `commands/assess.py`."""

from cloudburn.accuracy.references.feature_codes import Codes

__all__ = ["Codes"]
