"""No token or password reaches a file, a message or a job's identity."""

import json
import logging
import string
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cloudburn as cb
from cloudburn.cli.process import redacting_streams
from cloudburn.redaction import redact, redact_all
from tests.support.scenes import POST, PRE, pixel_box, snapshot, write_geojson

SECRETS = st.text(string.ascii_letters + string.digits + "%+/=&@:_-.~", max_size=30)


@given(SECRETS, st.sampled_from(["{}", "Cannot read {}: 404.", "('{}')", '{{"href": "{}"}}']))
@pytest.mark.parametrize(
    "url", ["https://h.org/a.tif?{}", "https://h.org/a.tif?sig={}", "https://me:x{}@h.org/a.tif"]
)
def test_a_secret_goes_and_the_text_around_it_stays(url, secret, text):
    assert redact(text.format(url.format(f"{secret}Z"))) == text.format("https://h.org/a.tif")


@pytest.mark.parametrize(
    "text",
    [
        "https://SECRET@h.org/a",
        "https://h.org/my file.tif?SECRET",
        "Max retries exceeded with url: /search?SECRET (Caused by",
        "'nir.tif?SECRET' not recognized",
        "/vsicurl?url=https%3A%2F%2Fh.org%2Fa.tif%3FSECRET",
        "PG:host=h password=SECRET",
        "Authorization: Bearer SECRET",
    ],
)
def test_other_places_for_a_secret(text):
    assert "SECRET" not in json.dumps(redact_all({text: [{"deep": (text,)}]}))
    assert "SECRET" not in str(cb.InputError(text))


def test_ordinary_text_is_left_alone(tmp_path):
    (tmp_path / "why?not").touch()
    for text in (
        "Did you mean 'nbr'? Yes.",
        "http://h:80/a@2x.png",
        "me@h.org",
        f"{tmp_path}/why?not",
    ):
        assert redact(text) == text


def test_what_a_library_logs_is_redacted_on_the_command_line(capsys):
    with redacting_streams():
        record = logging.makeLogRecord({"msg": "GET https://h.org/a?SECRET failed"})
        logging.StreamHandler(sys.stderr).emit(record)
    assert capsys.readouterr().err == "GET https://h.org/a failed\n"


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.mark.slow
def test_a_run_keeps_no_token_and_a_renewed_one_is_the_same_job(cli, fire, tmp_path, monkeypatch):
    served = tmp_path / "served"
    served.mkdir()
    (served / "scenes").symlink_to(fire.folder)
    write_geojson(served / "area.geojson", (pixel_box(5, 115, 5, 145), {}))
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=served))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    host = f"127.0.0.1:{server.server_port}"

    def run(token, *flags, folder="scenes"):
        lines = [
            f"pre = {PRE}",
            f"post = {POST}",
            "out = 'out'",
            "scale = 2.75e-5",
            "offset = -0.2",
        ]
        lines.append(f"aoi = 'http://{host}/area.geojson?sig={token}'")
        for item, day in zip(fire.items, (PRE, POST), strict=True):
            for band in ("nir08", "swir22"):
                url = f"http://me:{token}@{host}/{folder}/{item['assets'][band]['href']}?{token}"
                lines += ["[[images]]", f"path = '{url}'", f"date = {day}", f"bands = '{band}'"]
        (tmp_path / "job.toml").write_text("\n".join(lines))
        assert token not in repr(cb.Job.from_file(tmp_path / "job.toml"))
        outcome = cli("map", tmp_path / "job.toml", "--json", *flags)
        assert token not in outcome.out + outcome.err
        assert not [n for n, data in snapshot(tmp_path / "out").items() if token.encode() in data]
        return outcome

    try:
        outcomes = [run("SECRET1"), run("SECRET2"), run("SECRET3", "--dry-run")]
        assert [outcome.status for outcome in outcomes] == [0, 0, 0], outcomes
        monkeypatch.setenv("CLOUDBURN_DEBUG", "1")
        assert "Traceback" in run("SECRET4", "--overwrite", folder="absent").err
    finally:
        server.shutdown()


@pytest.mark.parametrize("name", ["Sta.Mar?a", "Alicante/Alac?nt", "Le?n"])
def test_a_name_that_lost_its_accent_is_no_address(name):
    assert redact(f"{name} in scenes/b4.tif?TOKEN") == f"{name} in scenes/b4.tif"
