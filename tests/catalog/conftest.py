"""The recorded items, and a server that stands in for the named providers."""

import json

import pytest

from cloudburn.catalog import signing
from tests.support.provider import Provider


@pytest.fixture
def recorded(shared):
    return lambda name: json.loads((shared / "stac/items" / f"{name}.json").read_text())


@pytest.fixture
def server(fire, monkeypatch):
    """Stands in for every named provider, and needs tokens as Planetary Computer does."""
    with Provider(fire.folder, fire.items, signed=True) as server:
        for name in ("PLANETARY_COMPUTER", "EARTH_SEARCH", "USGS"):
            monkeypatch.setenv(f"CLOUDBURN_{name}_URL", server.url)
        monkeypatch.setenv("PC_SDK_SAS_URL", f"{server.url}/token")
        monkeypatch.setattr(signing, "_tokens", {})
        yield server
