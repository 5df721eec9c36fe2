"""report.html: what it shows, how large it can grow, and how a browser lays it out."""

import base64
import html
import io
import json
import os
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from cloudburn.chunked.tiles import regular_chunks, tiles_of
from cloudburn.outputs.report import wording
from cloudburn.outputs.report.previews import Quicklooks
from cloudburn.outputs.report.views import View, thumbnails
from tests.conftest import skip_or_fail
from tests.support import processes
from tests.support.drawn import Drawn, page_of
from tests.support.scenes import GRID, SCAR, disc


def pictures_in(text):
    found = re.findall(r'src="data:image/\w+;base64,(.*?)"', text)
    return [np.array(Image.open(io.BytesIO(base64.b64decode(p))).convert("RGB")) for p in found]


def save(pictures, date, values, tiles=None):
    for tile in pictures.tiles if tiles is None else tiles:
        pictures.save(tile, date, {"nir": values[tile.window]})


@pytest.mark.parametrize(
    ("hectares", "pixel", "shown"),
    [
        (45_188.28, 0.36, "45,200"),
        (255.69, 0.09, "256"),
        (12.34, 0.09, "12.3"),
        (12.34, 0.36, "12"),
        (5_484, 86, "5,500"),
        (21.5, 86, "20"),
        (0.04, 0.01, "0.04"),
        (0, 0.09, "0"),
    ],
)
def test_the_headline_is_no_finer_than_the_pixels(hectares, pixel, shown):
    assert wording.rounded_hectares(hectares, pixel) == shown


@given(st.integers(0, 60), st.integers(0, 60), st.integers(1, 9), st.integers(20, 70))
def test_a_view_is_the_same_from_any_chunks(top, left, step, chunk):
    values = np.arange(np.prod(GRID.shape), dtype=np.float32).reshape(GRID.shape)
    lazy = GRID.wrap(values).chunk(chunk).data
    found = thumbnails(View(top, 101, left, 133, step), {"one": lazy}, tiles_of(lazy.chunks))
    np.testing.assert_array_equal(found["one"], values[top:101:step, left:133:step])


def test_pictures_follow_the_window_and_are_grey_where_nothing_was_saved(tmp_path):
    shape, window = (700, 900), (slice(30, 700), slice(50, 900))
    tiles = tiles_of(regular_chunks(shape, 600))
    pictures, bright = (
        Quicklooks(str(tmp_path), shape, ("nir",), tiles, window),
        disc(500, 560, 70, shape),
    )
    save(pictures, "post", 0.45 * bright, tiles[:-1])
    expected = 255 * bright
    expected[tiles[-1].window] = 200
    views = [View(380, 640, 400, 700, step) for step in (1, 3, 5)]
    for view, picture in zip(views, pictures.pictures("post", views).compute(), strict=True):
        own = expected[window][380 : 640 : view.step, 400 : 700 : view.step]
        assert np.mean(abs(picture[..., 0] - own) > 30) < (0.001 if view.step < 4 else 0.03)


def test_a_region_s_small_scars_are_shown_at_their_own_scale(tmp_path):
    shape = 200, 2400
    scars = [disc(100, 100 + 150 * n, 20 - n, shape) for n in range(15)]
    affected = sum(scars)
    confidence = sum(scar * (20 if n == 13 else 90) for n, scar in enumerate(scars))
    drawn = Drawn(tmp_path, affected, chunk=1024)
    drawn.judged(np.where(affected, confidence, 255), 0 * affected)
    save(drawn.pictures, "pre", np.full(shape, 0.45))
    save(drawn.pictures, "post", 0.45 * (affected == 0))
    cards = re.findall(r"<article.*?</article>", page_of(drawn.write()), re.S)
    numbers = [int(re.search(r"No\. (\d+)", card)[1]) for card in cards]
    assert numbers == [1, 2, 3, 4, 5, 6, 14, 7, 8, 9, 10, 11]
    assert "Confidence 0.20." in cards[6]
    before, after = pictures_in(cards[6])
    assert (np.sum(before[..., 0] < 128), np.sum(after[..., 0] < 128)) == (0, scars[13].sum())


def test_the_change_s_colours_are_centred_on_zero(tmp_path):
    change = np.float32(0.8) * SCAR
    page = page_of(Drawn(tmp_path, SCAR, index=change, filtered=change).write())
    signal = page[page.index("<h2>The signal") :]
    assert "<span>-0.8</span><span>0</span><span>0.8</span>" in signal
    assert pictures_in(signal)[0][0, 0].tolist() == [0xF3, 0xEF, 0xE0]


def test_a_page_of_pure_noise_stays_under_ten_megabytes(tmp_path):
    """Noise compresses worst, and each of the 18 close-ups is as large as one can be."""
    shape, random = (1000, 1000), np.random.default_rng(0)
    rows, columns = np.indices(shape)
    band = (columns // 12).clip(max=19)  # bands 10 pixels wide, with holes, and 320 long
    drawn_on = (columns % 12 < 10) & (columns < 228) & (rows % 680 < 320)
    drawn_on &= (random.random(shape) < 0.7) | (columns % 12 == 0)
    drawn_on[-1, -1] = True
    affected, rejected = drawn_on & (band >= 6), drawn_on & (band < 6)
    noise = random.uniform(-1, 1, shape).astype(np.float32)
    days = np.where(affected, random.integers(19_000, 19_300, shape), -1).astype(np.int32)
    drawn = Drawn(tmp_path, affected, chunk=1000, index=noise, filtered=noise, burn_date=days)
    drawn.judged(np.where(affected, 50, 255), rejected)
    for date in ("pre", "post"):
        save(drawn.pictures, date, 0.45 * (random.random(shape) < 0.5))
    page = page_of(drawn.write())
    assert page.count("<article") == 18
    assert 3e6 < len(page) < 7e6  # which leaves room for the three class maps that it lacks


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    days = np.where(SCAR, 19_180 + 16 * (np.indices(GRID.shape)[1] > 70), -1).astype(np.int32)
    drawn = Drawn(tmp_path_factory.mktemp("watched"), SCAR, burn_date=days)
    looks = ("2022-07-07", 100, 0), ("2022-07-23", 50, 25)
    figures = {
        "during": "2022-07-01/2022-07-23",
        "months": {"2022-07": 150},
        "timeline": [
            {"date": date, "new_ha": new, "provisional_ha": provisional, "withdrawn_ha": 0}
            for date, new, provisional in looks
        ],
        "provisional_ha": 25,
        "failed": [{"id": "lost-scene", "error": "Cannot read it."}],
    }
    return drawn.write(figures=figures, since="2022-07-01")


def test_a_watch_s_page_has_its_dates_its_hectares_over_time_and_its_failures(watched):
    page = page_of(watched)
    season = page[page.index("<h2>When it burned") :]
    dates = pictures_in(season)[0]
    assert len(np.unique(dates.reshape(-1, 3), axis=0)) == 3  # two dates and the unburned
    assert re.findall(r"height: ([\d.]+)%", season) == ["100.0", "50.0", "25.0"]
    for text in ("July 2022", "25.0 ha is provisional", "lost-scene", "cloudburn watch job.toml"):
        assert text in page
    assert watched.report["lower_bound"]


_PROBE = """<script>
onload = () => document.body.innerText = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow: frame}) => {
    const slider = page.querySelector("input"), [before, after] = page.querySelectorAll(".frame");
    slider.value = 25;
    slider.dispatchEvent(new Event("input"));
    const corner = element => element.offsetLeft + "," + element.offsetTop;
    return {
      fits: page.documentElement.scrollWidth <= page.documentElement.clientWidth,
      drawn: [...page.images].every(image => image.naturalWidth),
      slider: slider.offsetWidth > 0,
      stacked: corner(before) == corner(after),
      cut: frame.getComputedStyle(before).clipPath.includes("75%"),
    };
  }))
</script>"""


def test_in_chromium_the_page_fits_and_slides_and_needs_no_script(mapped, watched, tmp_path):
    browser = shutil.which("chromium") or skip_or_fail("needs chromium on the PATH")
    frames = "".join(
        f'<iframe width="{width}" {sandbox} srcdoc="{html.escape(page_of(result))}"></iframe>'
        for sandbox in ("", 'sandbox="allow-same-origin"')
        for result in (mapped, watched)
        for width in (340, 1400)
    )
    probe = tmp_path / "probe.html"
    probe.write_text(f'<meta charset="utf-8">{frames}{_PROBE}', encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    options = [f"--{flag}" for flag in (*flags.split(), f"user-data-dir={tmp_path}/profile")]
    shown = processes.finished(browser, *options, probe.as_uri(), timeout=120)
    assert json.loads(re.search(r"<body>(.*)</body>", shown.stdout)[1]) == [
        {"fits": True, "drawn": True, "slider": script, "stacked": script, "cut": script}
        for script in [True] * 4 + [False] * 4
    ]
