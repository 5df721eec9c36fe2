"""A loopback provider that has synthetic looks at whatever place and dates it is asked for."""

from datetime import date, timedelta

import numpy as np
import shapely
from affine import Affine

from cloudburn.commands.demo.synthetic import mix
from cloudburn.grid import LONLAT, Grid, reproject
from tests.support.products import SHAPES
from tests.support.provider import Provider
from tests.support.scenes import disc, ground

SIZE = 80
DAMAGE = disc(SIZE // 2, SIZE // 2, SIZE // 7, (SIZE, SIZE))
_ROCK = np.array([0.17, 0.19, 0.21, 0.25, 0.30, 0.27])
_VISITS = (-24, -23, -22, -4, -3, -2, -1, 0, 1, 2, 3)  # of 16 days, around the event
_MODIS_MARGIN = 2  # degrees that a search adds on every side


def _grid_over(box):
    """Pixels as coarse as it takes for any area to be quick to map."""
    centre = shapely.box(*box).centroid
    crs = f"EPSG:{32601 + int((centre.x + 180) // 6)}"
    left, bottom, right, top = reproject(shapely.box(*box), LONLAT, crs).bounds
    size = round(1.1 * max(right - left, top - bottom) / SIZE)
    x, y = (left + right - size * SIZE) / 2, (top + bottom + size * SIZE) / 2
    return Grid(crs, Affine(size, 0, x, 0, -size, y), (SIZE, SIZE))


class Sky(Provider):
    """From the day `event` on, the middle of any area is burned, or with `mined` is bare rock.

    `damaged_ha` is the size of that ground in the latest search.
    """

    def __init__(self, folder):
        super().__init__(folder, signed=False)
        self.event, self.mined, self.damaged_ha, self._assets = date(2022, 7, 1), False, 0, {}

    def _look(self, shape, grid, day):
        after, seed = day >= self.event, day.toordinal() // 16 % 2
        key = shape.collection, grid, after, self.mined, seed
        if key not in self._assets:
            values = ground(grid.shape, burn=DAMAGE * after * (not self.mined), seed=seed)
            values = mix(values, _ROCK, DAMAGE * after * self.mined)
            self._assets[key] = shape.write(self.folder, f"look{len(self._assets)}", grid, values)
        return self.hosted(shape.item(day, grid, self._assets[key]))

    def page(self, search):
        shape = next(s for s in SHAPES.values() if s.collection in search["collections"])
        box = np.add(search["bbox"], np.array([1, 1, -1, -1]) * _MODIS_MARGIN * (shape.days > 1))
        first, last = (date.fromisoformat(end[:10]) for end in search["datetime"].split("/"))
        visits = (self.event + timedelta(16 * visit) for visit in _VISITS)
        days = [day for day in visits if first <= day <= last] or [first]
        grid = _grid_over(box)
        self.damaged_ha = DAMAGE.sum() * grid.central_hectares
        items = [self._look(shape, grid, day) for day in days]
        return {"type": "FeatureCollection", "features": items, "links": []}
