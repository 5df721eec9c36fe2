"""Waiting for a server, and leaving the logs alone until one is asked."""

import subprocess
import sys
import threading
import time

import pytest

from cloudburn.catalog import http

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def test_a_wait_ends_when_the_run_stops(monkeypatch):
    monkeypatch.setenv("CLOUDBURN_HTTP_PATIENCE", "600")
    waiting = http.Waiting("somewhere")
    thread = threading.Thread(target=waiting.pause, args=("is busy", 600), daemon=True)
    thread.start()
    for _ in range(3000):
        if thread.is_alive():
            http.stop_waiting()
            time.sleep(0.01)
    assert waiting.is_over


def test_importing_installs_no_filter():
    code = """
import logging, warnings
import cloudburn.catalog.assets, cloudburn.catalog.signing
assert not [f for f in warnings.filters if f[2].__name__ == "NotGeoreferencedWarning"]
assert not [n for n in list(logging.root.manager.loggerDict) if logging.getLogger(n).filters]
"""
    subprocess.run([sys.executable, "-c", code], check=True)
