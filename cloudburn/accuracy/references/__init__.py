"""Read what other people have mapped, with its classes and its dates, onto a map's grid."""

from cloudburn.accuracy.references.on_grid import job_reference, placed, read_mask, read_reference

__all__ = ["job_reference", "placed", "read_mask", "read_reference"]
