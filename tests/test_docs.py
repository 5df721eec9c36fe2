"""The examples and the docs' code. Every named provider is a synthetic one on loopback."""

import json
import re
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import cloudburn as cb
from cloudburn.catalog import signing
from cloudburn.catalog.profiles import profiles, read_profile
from cloudburn.filters.registry import with_defaults
from cloudburn.inputs.dates import parse_dates
from cloudburn.job import PROVIDERS
from tests.support import surface
from tests.support.processes import ROOT
from tests.support.scenes import POST, PRE, SCAR, ground, write_raster
from tests.support.sky import Sky

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.toml"))
_ON_THE_DEMO = {
    "districts": shapely.box(-6.3, 41.8, -6.15, 41.95),
    "cropland": shapely.box(-6.26, 41.9, -6.22, 41.92),
    "missed": shapely.Point(-6.1368, 41.8909),
    "false": shapely.box(-6.215, 41.853, -6.204, 41.858),
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    """The page's calls of cloudburn, but for the demo, which a fixture has run."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if re.match("cloudburn (?!demo)", line)]


def write_readers_files():
    """Stand-ins for the files that the docs ask their reader to bring."""
    pit = shapely.box(16.28, 50.97, 16.32, 50.995)
    gpd.GeoDataFrame(geometry=[pit], crs=4326).to_file("pit.gpkg")
    plots = [
        shapely.Point(x, y).buffer(0.001)
        for x in (16.299, 16.301, 16.285, 16.315)
        for y in (50.981, 50.984)
    ]
    gpd.GeoDataFrame({"class": ["quarry"] * 4 + ["field"] * 4}, geometry=plots, crs=4326).to_file(
        "plots.gpkg"
    )
    for name, shape in _ON_THE_DEMO.items():
        gpd.GeoDataFrame({"name": [name]}, geometry=[shape], crs=4326).to_file(f"{name}.gpkg")
    detection = "latitude,longitude,acq_date,instrument\n41.85,-6.2,2022-07-15,VIIRS\n"
    Path("firms.csv").write_text(detection, encoding="utf-8")
    Path("images").mkdir()
    for day, burn in ((PRE, 0), (POST, SCAR)):
        write_raster(
            Path(f"images/{day}.tif"), np.moveaxis(ground(burn=burn) * 1e4, -1, 0).astype("u2")
        )
    shutil.copy(f"images/{PRE}.tif", "before.tif")
    shutil.copy(f"images/{POST}.tif", "after.tif")


@pytest.fixture
def sky(tmp_path, monkeypatch):
    """A folder to work in, and the server behind every named provider."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("out"))
    write_readers_files()
    with Sky(tmp_path / "sky") as server:
        for name in PROVIDERS:
            monkeypatch.setenv(f"CLOUDBURN_{name.upper().replace('-', '_')}_URL", server.url)
        monkeypatch.setenv("PC_SDK_SAS_URL", f"{server.url}/token")
        monkeypatch.setattr(signing, "_tokens", {})
        yield server


def stage_event(sky, text):
    """Make the fire or the mine appear when a command or a job says that it did."""
    found = re.search(r"""(?:--|^|[ (])(post|during|since)[ ="]+(\d[-/\d]+)""", text, re.M)
    dates = parse_dates(found[2] if found else "2022-07")
    sky.event = (
        dates.start + (dates.end - dates.start) / 2
        if found and found[1] == "during"
        else dates.start
    )
    sky.mined = bool(re.search(r"""target[ ="]+mine""", text))


def assert_maps_the_event(cli, sky, arguments, text, out):
    stage_event(sky, text)
    status, _, error = cli(*arguments)
    assert status == 0, (arguments, error)
    assert cb.open_result(out).affected_ha == pytest.approx(sky.damaged_ha, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_job_maps_its_place(cli, sky, path):
    job = cb.Job.from_file(f"examples/{path.name}")
    arguments = ["watch" if job.since else "map", f"examples/{path.name}"]
    assert_maps_the_event(cli, sky, arguments, path.read_text(encoding="utf-8"), job.out)
    _, search = sky.requests["search"][0]
    assert search["bbox"][0] <= job.bbox[0] < job.bbox[2] <= search["bbox"][2]


def label_sample(path):
    """What the reader does between drawing a sample and giving it back."""
    points = pd.read_csv(path)
    truth = gpd.read_file("demo-out/synthetic-scenes/truth.geojson").to_crs(4326).union_all()
    burned = shapely.contains_xy(truth, points["lon"], points["lat"])
    points.assign(label=burned.astype(int)).to_csv(path, index=False)


def assert_uses_its_files(report, value_of):
    assert ("--zones" in value_of) == ("zones" in report)
    assert ("--exclude" in value_of) == (report["excluded_ha"] > 0)
    assert ("--hotspots" in value_of) == (report.get("hotspots", {}).get("used", 0) > 0)
    assert ("--holdout" in value_of) == ("accuracy" in report)


def run_command(cli, sky, line):
    verb, *rest = arguments = shlex.split(line, comments=True)[1:]
    value_of = dict(pairwise(rest))
    if len(rest) == 1 and ROOT / rest[0] in EXAMPLES:
        return  # each example has its own test
    if value_of.get("--catalog") in PROVIDERS:
        assert_maps_the_event(cli, sky, arguments, line, value_of["--out"])
        assert_uses_its_files(cb.open_result(value_of["--out"]).report, value_of)
        return
    status, printed, error = cli(*arguments)
    assert status == 0, (line, error)
    if "--dry-run" in rest:
        assert len(re.findall("^during ", printed, re.M)) == 3, line
    elif verb == "map":
        result = cb.open_result(value_of["--out"])
        assert result.affected_ha > 100, line
        assert_uses_its_files(result.report, value_of)
    elif verb == "watch":
        assert json.loads(printed)["affected_ha"] > 100, line
    elif verb == "sweep":
        rows = pd.read_csv(Path(value_of["--out"], "sweep.csv"))
        assert set(rows["index"]) == set(value_of["--index"].split(",")), line
        assert rows["kappa"].max() > max(0.8, rows["kappa"][rows["I"] == 0].max()), line
    elif verb == "filter":
        with rasterio.open(rest[1]) as file:
            smooth, index = file.read(1), cb.open_result("demo-out").dataset["index"].values
        assert 0 < np.nanstd(np.diff(smooth)) < np.nanstd(np.diff(index)) / 2, line
    elif "--draw-sample" in value_of:
        label_sample(value_of["--draw-sample"])
    elif "--labelled-sample" in value_of:
        assert "Estimate, class 1" in printed, line
    elif verb == "assess":
        assert float(re.search(r"kappa ([\d.]+)", printed)[1]) > 0.9, line


@pytest.mark.parametrize(
    "line",
    ["cloudburn map examples/missing.toml", "cloudburn watch missing.toml"],
)
def test_a_command_whose_file_is_missing_fails(cli, sky, line):
    with pytest.raises(AssertionError, match="does not exist"):
        run_command(cli, sky, line)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "sh") or blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_the_code_of_a_page_runs(cli, sky, demo, page):
    shutil.copytree(demo.out, "demo-out")
    for text in blocks(page, "toml"):
        if named := re.match(r"# (\S+\.toml)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
    for line in commands(page):
        run_command(cli, sky, line)
    scope = {}
    for code in blocks(page, "python"):
        exec(code, scope)
        for out in re.findall(r'out="(.*?)"', code):
            assert cb.open_result(out).affected_ha > 100, code


@pytest.mark.slow
def test_correcting_a_map_adds_the_missed_scar_and_removes_the_false_ground(cli, sky, demo):
    def scars_of(line):
        run_command(cli, sky, line)
        return cb.open_result("out/check").perimeters.to_crs(4326).union_all()

    shutil.copytree(demo.out, "demo-out")
    lines = [line for line in commands(ROOT / "docs/checking.md") if line.split()[1] == "map"]
    first, corrected = map(scars_of, lines)
    missed, false = _ON_THE_DEMO["missed"], _ON_THE_DEMO["false"]
    assert not first.contains(missed)
    assert corrected.contains(missed)
    assert first.contains(false.centroid)
    assert not corrected.intersects(false.buffer(-0.0005))  # less a rim of about one pixel


@pytest.mark.parametrize("name", ["job.md", "providers.md"])
def test_the_toml_of_a_page_is_a_job_or_a_profile(tmp_path, name):
    texts = blocks(ROOT / "docs" / name, "toml")
    assert texts
    for text in texts:
        (path := tmp_path / "example.toml").write_text(text, encoding="utf-8")
        if "[bands]" in text:
            assert read_profile(str(path)).bands
        else:
            job = cb.Job.from_file(path)
            assert job.post or job.during


def test_the_providers_page_names_every_provider_and_profile():
    text = (ROOT / "docs/providers.md").read_text(encoding="utf-8")
    assert not [name for name in (*PROVIDERS, *profiles()) if f"`{name}`" not in text]


def test_the_job_page_gives_each_filters_settings_and_their_defaults():
    table = (ROOT / "docs/job.md").read_text(encoding="utf-8").partition("| Filter |")[2]
    rows = re.findall(r"^\| (`.*?) \|(.*)\|$", table.partition("\n\n")[0], re.M)
    stated = {name: text for names, text in rows for name in re.findall("`(.*?)`", names)}
    assert stated.keys() == cb.filters.FILTERS.keys()
    for name, text in stated.items():
        for key, default in with_defaults(name, {}).items():
            shown = f"`{key}` {default:g}" if type(default) in (int, float) else f"`{key}`"
            assert key in ("value_range", "kind") or re.search(rf"{shown}(?![.]?\d)", text), name


def test_the_api_page_lists_the_top_level_and_only_names_that_exist():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(?:cb\.)?(\w+)`", text))
    assert set(cb.__all__) - named == {"__version__"}
    rows = re.findall(r"^\| `cb\.(\w+)` \|(.*)", text, re.M)
    assert [module for module, _ in rows] == list(surface.MODULES)
    for module, names in rows:
        assert set(re.findall("`(.*?)`", names)) <= set(getattr(cb, module).__all__)


def test_the_flags_and_the_source_paths_that_the_pages_name_exist():
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    flags = {flag.split()[1] for flag in surface.interface()["flags"]}
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))
    assert named - flags == {"--help", "--refit"}  # the second is a benchmark's
    architecture = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = set(re.findall(r"`(\w+/[\w/.]*)`", architecture)) - {"site/"}
    paths |= set(re.findall(r"`((?:cloudburn|catalogs|benchmarks|deploy|examples)/.*?)`", text))
    assert not [p for p in paths if not ((ROOT / p).exists() or (ROOT / "cloudburn" / p).exists())]


def test_the_readmes_links_lead_somewhere():
    """`make docs` checks those of the other pages."""
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert links
    for path, anchor in links:
        assert (ROOT / path).exists()
        if anchor:
            headings = re.findall("^#+ (.*)", (ROOT / path).read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "examples/search-to-map.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert cb.open_result(tmp_path / "demo-out/notebook").affected_ha > 3000
