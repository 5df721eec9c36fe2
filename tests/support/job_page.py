"""`python -m tests.support.job_page` writes the tables of docs/job.md from cloudburn/keys.toml."""

import re
from itertools import groupby

from cloudburn.keys import KEYS
from tests.support.processes import ROOT

PAGE = ROOT / "docs/job.md"
_GENERATED = re.compile(r"(<!-- keys\.toml: (\w+) -->\n).*?(<!-- end -->)", re.S)


def _table(keys):
    rows = [f"| `{name}` | {key.text} | {key.default or ''} |" for name, key in keys]
    return "\n".join(["| Key | Meaning | Default |", "|---|---|---|", *rows]) + "\n\n"


def _tables(scope):
    if scope != "job":
        return _table(KEYS[scope].items())
    groups = groupby(KEYS[scope].items(), lambda item: item[1].heading)
    return "".join(f"### {heading}\n\n{_table(keys)}" for heading, keys in groups)


def current_page():
    text = PAGE.read_text(encoding="utf-8")
    return _GENERATED.sub(lambda found: f"{found[1]}\n{_tables(found[2])}{found[3]}", text)


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
