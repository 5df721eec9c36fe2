"""Settings with which a run would never end."""

import re

import pytest

import cloudburn as cb
from cloudburn import limits
from tests.support.scenes import SCAR, write_raster


@pytest.mark.parametrize(
    ("flags", "limit"),
    [
        ("--steps 1000000000", "10,000"),
        (f"--steps {'9' * 5000}", "10,000"),
        ("--filter-option steps=1000000000", "10,000"),
        ("--filter fractional --steps 9000", "1,000"),
        ("--steps auto --filter-option max_steps=1000000", "1,000"),
        ("--filter median --filter-option size=100001", "101"),
        ("--filter fractional-adaptive --filter-option size=1000000", "1,024"),
        ("--filter gaussian --filter-option sigma=1e9", "100"),
        ("--filter-option sigma=1e9", "100"),
        ("--chunks 1", "2,000"),
        (f"--filter-option d={'[' * 3000}{']' * 3000}", "8 levels"),
    ],
    ids=lambda text: text[:50],
)
@pytest.mark.parametrize("command", ["map", "filter"])
def test_absurd_settings_are_refused_with_their_limit(cli, fire, tmp_path, command, flags, limit):
    files = write_raster(tmp_path / "in.tif", SCAR.astype("u1")), tmp_path / "out.tif"
    given = fire.flags(tmp_path / "out") if command == "map" else files
    status, _, error = cli(command, *given, *flags.split())
    assert (status, limit in error, error.count("\n")) == (2, True, 1), error


def test_a_sweep_has_a_limit_too(cli, fire, tmp_path):
    reference = write_raster(tmp_path / "truth.tif", SCAR.astype("u1"))
    flags = *fire.flags(tmp_path / "out"), "--reference", reference, "--steps", 5000
    status, _, error = cli("sweep", *flags)
    assert (status, "1,000" in error) == (2, True)


@pytest.mark.parametrize("shape", [(300, 300), (140_000, 140_000), (10, 10**8)])
def test_the_chunks_that_a_refusal_advises_are_accepted(shape):
    with pytest.raises(cb.InputError) as refusal:
        limits.check_chunks(shape, 4)
    limits.check_chunks(shape, int(re.search(r"--chunks (\d+)", str(refusal.value))[1]))


def test_a_table_that_holds_itself_is_refused():
    table = {}
    table["d"] = table
    with pytest.raises(cb.InputError, match="8 levels"):
        cb.Job(catalog="usgs", filter=table)
