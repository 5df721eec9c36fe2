"""The descriptions of the settings, and the help and the page that are made from them."""

import re

import pytest

import cloudburn as cb
from cloudburn.job import METHODS, PROVIDERS, AssessOptions, Image, MethodOptions
from cloudburn.keys import KEYS
from tests.support import job_page

MODELS = {"job": cb.Job, "method": MethodOptions, "assess": AssessOptions, "image": Image}


@pytest.mark.parametrize("scope", MODELS)
def test_every_field_is_described_with_its_real_default(scope):
    model = MODELS[scope]
    assert KEYS[scope].keys() == model.model_fields.keys()
    for name, field in model.model_fields.items():
        key = KEYS[scope][name]
        assert field.description == key.description
        assert (key.value is None) == (field.annotation is bool), name
        if type(field.default) in (int, float, str):
            assert type(field.default)(key.default) == field.default, name


def test_the_descriptions_name_every_choice():
    choices = {"catalog": PROVIDERS, "method": METHODS, "filter": cb.filters.FILTERS}
    for key, names in choices.items():
        assert set(re.findall("`(.*?)`", KEYS["job"][key].text)) == set(names)


def test_the_job_page_is_made_from_the_descriptions():
    page = job_page.PAGE.read_text(encoding="utf-8")
    assert page == job_page.current_page(), "run python -m tests.support.job_page"
    for model in (cb.Job, MethodOptions, Image):
        assert not [name for name in model.model_fields if f"| `{name}` |" not in page]


def test_the_help_of_assess_lists_the_keys_of_its_table(cli):
    flags = re.findall(r"^  --([\w-]+)", cli("assess", "--help").out, re.M)
    assert AssessOptions.model_fields.keys() <= {flag.replace("-", "_") for flag in flags}


def test_help_starts_with_what_most_runs_need_and_shows_each_description(cli):
    shown = cli("map", "--help").out
    first = ["--catalog", "--at", "--bbox", "--aoi", "--during", "--out"]
    assert re.findall(r"^  (--[\w-]+)", shown, re.M)[:6] == first
    assert len(re.findall(r"^[A-Z].*:$", shown, re.M)) >= 8

    def letters(text):
        return re.sub(r"[^a-z\d]", "", text.lower())

    absent = {n for n, key in KEYS["job"].items() if letters(key.description) not in letters(shown)}
    assert absent == {"since", "until", "images", "assess"}
    assert "--skip-unreadable" in cli("watch", "--help").out
