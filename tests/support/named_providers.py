"""A job for the loopback server that stands in for the named providers."""

import cloudburn as cb
from tests.support.scenes import (
    POST,
    PRE,
    pixel_box,
)

BOX = pixel_box(-5, 125, -5, 155).bounds
MODIS = "250m_16_days_"


def job(out=None, **settings):
    usual = {"catalog": "Planetary-Computer", "bbox": BOX, "pre": PRE, "post": POST, "out": out}
    return cb.Job(**usual | settings)
