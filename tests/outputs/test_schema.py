"""report.json against its published schema."""

import json
import re

import jsonschema
import numpy as np
import pytest
from pydantic import TypeAdapter

import cloudburn as cb
from cloudburn.outputs.schema import Report, json_schema
from tests.support.processes import ROOT
from tests.support.scenes import (
    POST,
    SCAR,
    fire_archive,
    lonlat_of,
    pixel_box,
    write_geojson,
    write_raster,
)

PUBLISHED = json.loads((ROOT / "docs/report.schema.json").read_text(encoding="utf-8"))


def test_the_published_schema_is_the_models():
    advice = "Run: python -m cloudburn.outputs.schema > docs/report.schema.json"
    assert json_schema() == PUBLISHED, advice
    jsonschema.Draft202012Validator.check_schema(PUBLISHED)


def test_the_docs_name_every_key():
    named = re.findall(r"`(\w+)`", (ROOT / "docs/formats.md").read_text(encoding="utf-8"))
    assert set(PUBLISHED["properties"]) - set(named) == set()


def assert_fits(report):
    jsonschema.validate(report, PUBLISHED)
    model = TypeAdapter(Report)  # which drops the keys that it does not know
    assert json.loads(model.dump_json(model.validate_python(report))) == report


def test_a_report_fits_the_schema_and_has_no_key_that_it_lacks(mapped):
    assert_fits(mapped.report)
    with pytest.raises(jsonschema.ValidationError, match="affected_ha"):
        jsonschema.validate(mapped.report | {"affected_ha": "much"}, PUBLISHED)


@pytest.mark.slow
def test_every_kind_of_report_fits_and_together_they_have_every_key(tmp_path):
    archive = fire_archive(tmp_path / "scenes")
    archive.file(archive.add("2022-07-23", burn=SCAR), "swir22").unlink()
    (tmp_path / "points.csv").write_text("lon,lat\n{},{}\n".format(*lonlat_of(60, 70)))
    job = archive.job(
        tmp_path / "pair",
        post=f"{POST}/2022-07-23",
        skip_unreadable=True,
        hotspots=tmp_path / "points.csv",
        zones=write_geojson(tmp_path / "z.json", (pixel_box(0, 120, 0, 70), {"name": "west"})),
        reference=write_raster(tmp_path / "truth.tif", SCAR.astype(np.uint8)),
    )
    training = write_geojson(
        tmp_path / "plots.json",
        (pixel_box(55, 65, 65, 75), {"class": "burned"}),
        (pixel_box(5, 15, 5, 15), {"class": "green"}),
    )
    undated = job.replace(pre=None, post=None)
    cb.run(job)
    cb.run(job.replace(method="parallelepiped", training=training, out=tmp_path / "boxes"))
    cb.run(undated.replace(during="2022-07-01", out=tmp_path / "season"))
    cb.watch_once(undated.replace(since="2022-07", until="2022-07", out=tmp_path / "watch"))

    reports = [cb.open_result(tmp_path / n).report for n in ("pair", "boxes", "season", "watch")]
    for report in reports:
        assert_fits(report)
    assert set().union(*reports) == set(PUBLISHED["properties"])
