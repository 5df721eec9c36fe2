"""Copies of the scenes as other sensors, seasons and areas would show them.

The corpus has few sources, and each has its own calibration, pixels and framing. Disturbing all
of these keeps the models from telling a fire by its source.
"""

import numpy as np
from scipy import ndimage

from benchmarks.auto_model.scene import BLUE, NIR, SWIR22, UNLABELLED, damage, ndvi

_ROUNDS = 2  # of all the copies
_SIDE = 140  # pixels at most, which keeps a fit to minutes


def _spectrum(*values):
    return np.array(values, np.float32)[:, None, None]


_HAZE = _spectrum(0.07, 0.045, 0.028, 0.012, 0.002, 0)  # what the air adds above the atmosphere
_SHADE = _spectrum(0.6, 0.45, 0.35, 0.25, 0.15, 0.13)  # the share of the light that is left
_LEAF = _spectrum(0.03, 0.06, 0.04, 0.36, 0.18, 0.08)
_PALE_SOIL = _spectrum(0.08, 0.11, 0.14, 0.22, 0.30, 0.25)
_DEAD_NEEDLES = _spectrum(0.035, 0.05, 0.06, 0.16, 0.16, 0.11)
_CLOUD = _spectrum(0.55, 0.56, 0.57, 0.60, 0.45, 0.33)
_WET_SOIL = _spectrum(0.7, 0.9, 1, 1, 0.9, 0.85)  # how much each band darkens


def smooth_noise(random, shape, width):
    noise = ndimage.gaussian_filter(random.standard_normal(shape, np.float32), width)
    return noise / noise.std()


def _blotches(random, shape, above, width=10):
    return smooth_noise(random, shape, width) > above


def _log_uniform(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def _hazy(planes):
    blue = planes[BLUE][np.isfinite(planes[BLUE])]
    return int(blue.size > 0 and np.percentile(blue, 5) > 0.065)


def _bareness(planes):
    return np.nan_to_num(np.clip((0.45 - ndvi(planes)) * 5, 0, 1))


def _coarser(scene, factor):
    rows, columns = (size // factor * factor for size in scene.truth.shape)
    offsets = [(i, j) for i in range(factor) for j in range(factor)]

    def averaged(planes):
        return sum(planes[:, i:rows:factor, j:columns:factor] for i, j in offsets) / factor**2

    truth = scene.truth[factor // 2 : rows : factor, factor // 2 : columns : factor]
    return scene.with_each(averaged, truth).but(metres=scene.metres * factor)


def _cropped(scene, random, side):
    """Somewhere around a burned pixel, or around any labelled one."""
    places = np.argwhere(scene.truth == int(scene.has_fire))
    if not places.size:
        return scene
    corner = random.choice(places) + random.integers(-side // 3, side // 3 + 1, 2) - side // 2
    top, left = np.clip(corner, 0, np.maximum(np.subtract(scene.truth.shape, side), 0))
    return scene.with_each(lambda planes: planes[..., top : top + side, left : left + side])


def _framed(scene, random):
    coarsest = max(int(np.sqrt(scene.truth.size) / 120), 1)
    factor = random.integers(1, coarsest + 1, 2).max()
    if scene.metres < 15 and scene.truth.size > 8000 and random.random() < 0.7:
        factor = max(factor, 2)
    side = random.integers(30, 80) if random.random() < 0.15 else _SIDE
    return _cropped(_coarser(_cropped(scene, random, 2 * side * factor), factor), random, side)


def _around_its_likest(scene, random):
    """Fire-free ground, cut as close around its most burn-like patch as chips are around a fire.

    Otherwise only fires would fill a scene, and a plain of black soil would pass for one.
    """
    side = int(_log_uniform(random, 12, 70))
    likeness = np.nan_to_num(damage(scene) - 2 * scene.post[NIR], nan=-1)
    likeness[(scene.truth != 0) | ~(scene.post[SWIR22] > 0.05)] = -1
    likeness = ndimage.uniform_filter(likeness, side // 2, mode="constant", cval=-1)
    likeness += 0.04 * smooth_noise(random, likeness.shape, 4)
    centre = np.unravel_index(likeness.argmax(), likeness.shape)
    top, left = np.maximum(np.subtract(centre, side // 2), 0)
    close = scene.with_each(lambda planes: planes[..., top : top + side, left : left + side])
    if random.random() < 0.5:
        return close
    return _mirrored(close, int(_log_uniform(random, side, _SIDE)))


def _mirrored(scene, side):
    """More of the same landscape."""
    widths = [(0, max(side - size, 0)) for size in scene.truth.shape]
    return scene.with_each(
        lambda planes: np.pad(planes, [(0, 0)] * (planes.ndim - 2) + widths, "symmetric")
    )


def _with_margin(scene, random):
    """A chip that was cut close to its fire, among more of its own unburned pixels."""
    away = ~ndimage.binary_dilation(scene.truth == 1, iterations=2)
    unburned = np.flatnonzero((scene.truth == 0) & away & np.isfinite(scene.post[NIR]))
    if unburned.size < 30 or max(scene.truth.shape) > 110:
        return scene
    (rows, columns), source = scene.truth.shape, random.choice(unburned, (_SIDE, _SIDE))
    top, left = (_SIDE - rows) // 2, (_SIDE - columns) // 2
    own, truth = np.s_[top : top + rows, left : left + columns], np.full_like(source, UNLABELLED)
    source[own], truth[own] = np.arange(rows * columns).reshape(rows, columns), scene.truth
    return scene.with_each(lambda planes: planes.reshape(6, -1)[:, source], truth.astype(np.uint8))


def _disturbed(scene, random):
    """Other light, calibration and haze, a lighter fire, cloud, and other dates and pixels."""

    def gain(of_all, of_each):
        return np.exp(random.normal(0, of_all) + random.normal(0, of_each, (6, 1, 1))).astype("f4")

    post, pre, truth, light = scene.post, scene.pre, scene.truth, gain(0.1, 0.03)
    haze = _HAZE * float(max(random.uniform(-0.8, 0.9), 0) * (-0.8 if _hazy(post) else 1))
    if pre is not None:
        if random.random() < 0.45:
            lighter = _blotches(random, truth.shape, 0) if random.random() < 0.5 else None
            fading = (
                random.uniform(0, 0.35) if lighter is None else lighter * random.uniform(0.2, 0.55)
            )
            post = np.where(np.isnan(pre), post, post + (pre - post) * np.float32(fading))
        pre = pre * light * gain(0.04, 0.015) + haze
        if random.random() < 0.15:
            hidden = pre * (np.nan if random.random() < 0.5 else _SHADE)
            pre = np.where(_blotches(random, truth.shape, 0.6, 12), hidden, pre)
    smoke = _HAZE * random.uniform(0, 0.6) * (random.random() < 0.15)
    post = post * light * gain(0.04, 0.015) + haze + smoke
    if not scene.has_fire and random.random() < 0.12:
        shape = _blotches(random, truth.shape, 0.8).astype("f4")
        cover = ndimage.gaussian_filter(shape, 2) * random.uniform(0.15, 1)
        post = post + cover * ((0.5 * _CLOUD if random.random() < 0.4 else post * _SHADE) - post)
    days = scene.days
    if days < 300 and random.random() < 0.3:
        days = _log_uniform(random, 8, 150)
    if scene.days < 90 and random.random() < 0.12:
        days = 365  # a fire can be fresh then and fields differ, but woods are not leafless
    as_modis = random.random() < 0.06
    metres = (
        _log_uniform(random, 200, 1000) if as_modis else scene.metres * random.lognormal(0, 0.35)
    )
    return scene.but(post=post, pre=pre, days=days, metres=metres)


def _greener(planes, random, share):
    share = np.clip(share * (1 + 0.4 * smooth_noise(random, planes.shape[1:], 3)), 0, 1)
    mixed = planes + (_LEAF + _HAZE * _hazy(planes) - planes) * share * (planes[SWIR22] > 0.04)
    return (mixed * np.exp(random.normal(0, 0.02, planes.shape))).astype("f4")


def _with_earlier_look(scene, random):
    """For a fire on one date: the chip's other ground in the scar's place, and a little greener."""
    scar = ndimage.binary_dilation(scene.truth != 0, iterations=2)
    pre, empty = scene.post.copy(), scar.copy()
    for shift in random.integers(0, scar.shape, (12, 2)):
        filled = empty & ~np.roll(scar, shift, (0, 1))
        pre[:, filled] = np.roll(scene.post, shift, (1, 2))[:, filled]
        empty &= ~filled
    pre[:, empty] = np.nan
    pre = _greener(pre, random, random.uniform(0, 0.25))
    return scene.but(pre=pre, days=_log_uniform(random, 8, 90), weight=0.6)


def _with_earlier_crop(scene, random):
    """For fire-free ground on one date: a crop on some of its bare soil."""
    sown = _bareness(scene.post) * _blotches(random, scene.truth.shape, random.uniform(-1.5, 0.5))
    pre = _greener(scene.post, random, sown * random.uniform(0.3, 1))
    return scene.but(pre=pre, days=_log_uniform(random, 16, 200))


def _with_darker_soil(scene, random):
    if scene.pre is None and random.random() < 0.5:
        scene = _with_earlier_crop(scene, random)
    wet = _bareness(scene.post) * _blotches(random, scene.truth.shape, random.uniform(-1.5, 0.5), 8)
    return scene.but(post=scene.post * (1 - wet * random.uniform(0.15, 0.45) * _WET_SOIL))


def _weathered(scene, random):
    """A fresh scar as it might be a year on: pale soil, dead needles and some regrowth."""
    scar = ndimage.gaussian_filter((scene.truth == 1).astype("f4"), 0.7)
    severity = np.clip(np.nan_to_num(damage(scene)) / 0.5, 0, 1) * scar
    cover = np.tensordot(random.dirichlet([2, 2, 0.8]), [_PALE_SOIL, _DEAD_NEEDLES, _LEAF], 1)
    patchiness = np.exp(0.1 * smooth_noise(random, scar.shape, 2))
    cover = cover.astype("f4") * patchiness + _HAZE * _hazy(scene.post)
    faded = scene.pre + (cover - scene.pre) * severity
    post = scene.post + (faded - scene.post) * scar * random.uniform(0.6, 1)
    aged = scene.but(post=np.where(np.isnan(post), scene.post, post), days=365, weight=0.6)
    change = np.nan_to_num(damage(aged))[scene.truth == 1]
    return aged if change.size and np.median(change) > 0.12 else None


def _with_fire_of(fire, host, random):
    """A real scar, or a part of it, in a fire-free landscape. None if it would not show there."""
    factor = random.integers(1, max(int(np.sqrt(np.sum(fire.truth == 1)) / 25), 2) + 1)
    side = min(host.truth.shape) * 2 // 3
    fire = _cropped(_coarser(_cropped(fire, random, 2 * side * factor), factor), random, side)
    scar = (fire.truth == 1) & np.isfinite(fire.post[NIR])
    if scar.mean() > 0.6 or random.random() < 0.3:
        off_centre = np.hypot(*(np.indices(scar.shape).T / scar.shape - 0.5).T)
        scar &= off_centre + 0.07 * smooth_noise(random, scar.shape, 3) < random.uniform(0.08, 0.4)
    if scar.sum() < 12:
        return None
    top, left = random.integers(0, np.subtract(host.truth.shape, scar.shape) + 1)
    window = np.s_[..., top : top + scar.shape[0], left : left + scar.shape[1]]
    share = ndimage.gaussian_filter(scar.astype("f4"), 0.6)
    haze = _HAZE * 0.8 * (_hazy(host.post) - _hazy(fire.post))

    def pasted(ground, planes):
        ground = ground.copy()
        if planes is not None:
            ground[window] += np.nan_to_num((planes + haze - ground[window]) * share)
        ground[np.isnan(fire.post).all(axis=(1, 2))] = np.nan
        return ground

    own_cover = fire.pre if random.random() < 0.5 else None
    pre, truth = None if host.pre is None else pasted(host.pre, own_cover), host.truth.copy()
    truth[window][scar] = 1
    made = host.but(post=pasted(host.post, fire.post), pre=pre, truth=truth, weight=0.7)
    change = damage(made.but(pre=host.post if pre is None else pre))[truth == 1]
    return made if np.median(np.nan_to_num(change)) > 0.15 else None


def _recipes(scene, fires):
    """Each kind of copy: its scene, how many to draw, and what to do to each."""
    unburned = np.where(scene.truth == UNLABELLED, scene.truth, np.uint8(0))
    can_host = not scene.has_fire and scene.truth.size > 10_000 and bool(fires)

    def set_on_fire(host, random):
        return _with_fire_of(fires[random.integers(len(fires))], host, random)

    yield scene, scene.copies * (2 if scene.is_old else 1), None  # few scars here are old
    if not scene.has_fire and not scene.only_ndvi:
        yield scene, (scene.copies + 1) // 2, _around_its_likest
    if scene.copies == 1:
        if scene.pre is not None and not scene.has_fire:
            yield scene.but(pre=None, weight=0.6), 1, None
            yield scene, int(can_host), set_on_fire
        return
    if scene.pre is not None:
        # One date cannot be expected to show a scar that is a year old.
        if not scene.is_old:
            # Nor can it tell imagery that is all scar from a plain of black soil.
            weight = 0.6 if np.mean(scene.truth == 0) > 0.2 else 0.15
            yield scene.but(pre=None, weight=weight), scene.copies // 2, None
        if scene.has_fire and not scene.is_old and scene.truth.size > 10_000:
            yield scene, scene.copies // 2, _weathered
        backwards = scene.but(post=scene.pre, pre=scene.post, truth=unburned, weight=0.5)
        yield backwards, scene.copies // 4, None
        yield backwards.but(pre=None), 1, None
    elif scene.has_fire:
        yield scene, 2, _with_earlier_look
    else:
        yield scene, 1, _with_earlier_crop
    if not scene.has_fire and np.mean(ndvi(scene.post) < 0.3) > 0.15:
        yield scene, 2, _with_darker_soil
    if can_host:
        yield scene, 1 if scene.pre is None else 3, set_on_fire


def variants(scenes, random):
    """Fires are set only into these same `scenes`, so that a fold's copies stay its own."""
    fires = [s for s in scenes if s.has_fire and s.copies > 1 and not s.is_old]
    for scene in scenes:
        for source, count, change in _recipes(scene, fires):
            for _ in range(count * _ROUNDS):
                copy = _framed(source, random)
                copy = change(copy, random) if change else copy
                if copy is not None and np.sum(copy.truth != UNLABELLED) > 50:
                    copy = (
                        _with_margin(copy, random)
                        if copy.has_fire and random.random() < 0.6
                        else copy
                    )
                    yield _disturbed(copy, random)
