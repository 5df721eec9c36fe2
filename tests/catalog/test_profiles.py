"""Built-in profiles and the user's own."""

import pytest
from affine import Affine

import cloudburn as cb
from cloudburn.grid import LONLAT, Grid, transformer
from tests.support.items import ODD, assert_reads_true, catalog, item_of, scenes
from tests.support.products import SHAPES, SINUSOIDAL
from tests.support.scenes import POST, PRE, SCAR, dice, ground, layer

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def test_a_fire_is_mapped_from_modis_composites(tmp_path):
    x, y = transformer(LONLAT, SINUSOIDAL).transform(-6, 42)
    grid = Grid(SINUSOIDAL, Affine(231.656358, 0, x, 0, -231.656358, y), SCAR.shape)
    items = [
        item_of(tmp_path, SHAPES["pc-modis"], day, grid, ground(burn=burn), False)
        for day, burn in (("2022-06-10", 0), ("2022-07-12", SCAR))
    ]
    job = cb.Job(catalog=catalog(tmp_path, *items), pre=PRE, post=POST, out=tmp_path / "out")
    result = cb.run(job.replace(platforms="terra", max_cloud=5))
    assert dice(layer(result.out) == 1, SCAR) > 0.95
    assert result.affected_ha == pytest.approx(SCAR.sum() * 5.366, rel=0.05)
    with pytest.raises(cb.InputError, match="both fall in the composite"):
        cb.dry_run(job.replace(pre="2022-07-13"))


PROFILE = """[bands]
nir = "c4"
swir2 = ["c7", "c6"]
[values]
scale = 5e-4
offset = -0.05
fill = -1
[[quality]]
assets = "flags"
accept_values = [7]
"""


def test_a_job_can_bring_a_profile_for_a_catalog_or_for_files(tmp_path):
    profile = tmp_path / "odd.toml"
    profile.write_bytes(PROFILE.replace("\n", "\r\n").encode("utf-16"))
    for source in (catalog(tmp_path, item_of(tmp_path, ODD)), tmp_path / f"odd{POST}"):
        assert_reads_true(source, ("nir", "swir22"), profile=profile)
    profile.write_text('extends = "hls-l30"\nbands.nir = "B08"')
    item = item_of(tmp_path, SHAPES["hls-l30"])
    item["assets"]["B08"] = item["assets"].pop("B05")
    assert_reads_true(catalog(tmp_path, item), profile=profile)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("nir =", "nri =", "Unknown band 'nri'"),
        ("[values]", "[value]", "Did you mean 'values'"),
        ("5e-4", "0", "values.scale"),
        ("accept_values = [7]", "", "needs accept_values"),
        ("[bands]", "identity = '('\n[bands]", "regular expression"),
        ('"c4"', "c4", "not valid TOML"),
        ('"c4"', "[" * 5000, "nested"),
    ],
    ids=lambda value: value[:16],
)
def test_a_bad_profile_names_the_cause(tmp_path, old, new, cause):
    (tmp_path / "odd.toml").write_text(PROFILE.replace(old, new))
    with pytest.raises(cb.InputError, match=cause):
        scenes(tmp_path, profile=tmp_path / "odd.toml")
