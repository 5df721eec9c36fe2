"""Fill the templates: the page, a notebook's summary and the QGIS styles."""

from functools import cache
from pathlib import Path

import jinja2

from cloudburn.outputs.report import colours, wording

TEMPLATES = Path(__file__).with_name("templates")


def _score(value: float | None, pattern: str = ".3f") -> str:
    return "undefined" if value is None else format(value, pattern)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "ha": wording.hectares,
        "words": wording.words,
        "index_title": wording.index_title,
        "score": _score,
    }
    environment.globals["colours"] = colours
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
