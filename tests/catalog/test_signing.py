"""Planetary Computer's tokens."""

import logging

import planetary_computer
import pytest

import cloudburn as cb
from cloudburn.catalog import signing
from cloudburn.errors import ReadError
from tests.support.named_providers import MODIS, job
from tests.support.scenes import snapshot


def test_a_run_outlives_its_tokens_and_leaks_none(server, mapped, tmp_path, caplog, monkeypatch):
    monkeypatch.setenv("CLOUDBURN_HTTP_CONNECTIONS", "2")  # more could starve one of every token
    caplog.set_level(logging.DEBUG, "rasterio")
    caplog.set_level(logging.DEBUG, "urllib3")
    server.token_uses, server.faults["token"], server.faults["account"] = 12, [503], [None, 503]
    result = cb.run(job(tmp_path))
    assert len(server.tokens) > 2
    assert result.affected_ha == pytest.approx(mapped.affected_ha)
    assert "/account/container" in caplog.text
    assert "SECRET" not in caplog.text
    assert not [name for name, content in snapshot(tmp_path).items() if b"SECRET" in content]


def test_a_refused_asset_is_named_without_its_token(server, tmp_path):
    server.token_uses = 0
    with pytest.raises(ReadError, match=r"qa_pixel\.tif.*HTTP 403") as raised:
        cb.run(job(tmp_path))
    assert "SECRET" not in str(raised.getrepr(chain=True, style="native"))


def test_signing_agrees_with_the_sdk(server, recorded):
    planetary_computer.settings.Settings.get.cache_clear()
    for name, key in (("pc-landsat-c2-l2-1", "red"), ("pc-modis-13Q1-061-1", f"{MODIS}NDVI")):
        href = recorded(name)["assets"][key]["href"]
        assert signing.needs_token(href, False)
        ours, theirs = signing.sign(href), planetary_computer.sign(href)
        assert ours.rstrip("0123456789") == theirs.rstrip("0123456789")
        (_, first), (_, second) = server.requests["token"][-2:]
        assert first == second


def test_a_token_is_shared_until_it_nears_its_end(server):
    href = server.items[0]["assets"]["red"]["href"]
    assert signing.sign(href) == signing.sign(f"{href}?se=2020&sig=old")
    server.token_seconds = 30
    assert signing.sign(href, renew=True) != signing.sign(href)
