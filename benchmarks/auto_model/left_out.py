"""Models whose whole fit, level and confidence included, never saw a case's site or source."""

import hashlib
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

from benchmarks.auto_model.fit import fit_model, folds_of
from benchmarks.auto_model.sources import all_scenes
from benchmarks.common import CACHE
from cloudburn.classify.methods.auto import method
from cloudburn.classify.methods.auto.model import Model, model_path

_SITE_FOLDS = 5
_WATERSHEDS = "buckweed canyon gap grandprix horse poomacha school witch san gld h2f lb mr scz wlw"
_CITIES = "aguasclaras beihai bordeaux chongqing dubai hongkong lasvegas milano nantes paris pisa"
# The starts of the sites' names. Each source of fires goes with some of fire-free ground.
_SOURCES = (
    ("ca-", *_CITIES.split(), "rennes", "valencia", "taizhou"),
    ("hr-", "sen12", "bursa", "cassino", "jiangsu", "limburg", "queensland", "tatarstan", "T24"),
    ("wragg", "clayton", "pocket", "cherokee", "county", "oregon", "eurosat", "csmask", "lazio"),
    (*_WATERSHEDS.split(), "chehalis", "flathead", "minnesota", "idaho", "texas", "wisconsin"),
)
scenes = cache(all_scenes)


@cache
def _site_folds():
    return folds_of(scenes(), _SITE_FOLDS)


def fold_of(site, by):
    """`by` is "site" or "source". The last source is all the cases that came one by one."""
    if by == "site":
        return _site_folds()[site]
    return next((n for n, starts in enumerate(_SOURCES) if site.startswith(starts)), len(_SOURCES))


@cache
def _model(signal, by, fold):
    """A fit takes minutes, so it is kept until the shipped model or the fit's code changes."""
    sources = model_path(signal), *sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
    path = CACHE / f"model-{digest}-without-{by}-{fold}.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        fit_model([s for s in scenes() if fold_of(s.site, by) != fold], signal).save(path)
    return Model.read(path)


@contextmanager
def left_out(site, by="site"):
    """Within this, `auto` uses such models."""
    with mock.patch.object(method, "shipped_model", lambda s: _model(s, by, fold_of(site, by))):
        yield
