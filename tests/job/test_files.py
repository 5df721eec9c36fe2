"""Job files as people write them."""

import pytest

import cloudburn as cb
from tests.support.scenes import POST

JOB = """catalog = "données/items.json"
post = 2022-07-22
BBOX = [-6.3, 41.5, -6.0, 41.7]
method = "K-Means"
[filter]
name = "fractional"
alpha = 1.2
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_job_file_in_any_encoding_with_crlf(tmp_path, encoding):
    (tmp_path / "job.toml").write_text(JOB, encoding=encoding, newline="\r\n")
    assert cb.Job.from_file(tmp_path / "job.toml", steps=7) == cb.Job(
        catalog=tmp_path / "données/items.json",
        post="2022-07-22",
        bbox="-6.3,41.5,-6,41.7",
        method="kmeans",
        filter="fractional",
        filter_options={"alpha": 1.2},
        steps=7,
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('refrence = "a.shp"', "Did you mean 'reference'"),
        ("[method]\nclases = 4", "Did you mean 'classes'"),
        ("resolution = -1", "resolution = -1"),
        ("pre = 2023-01-01", "must end before post"),
        ('aoi = "C:\\Users\\a.shp"', "single quotes"),
    ],
)
def test_a_bad_job_file_names_the_cause(tmp_path, line, cause):
    (tmp_path / "job.toml").write_text(f'catalog = "usgs"\npost = 2022-07-22\n{line}')
    with pytest.raises(cb.InputError, match=cause):
        cb.Job.from_file(tmp_path / "job.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"index = {'[' * 5000}{']' * 5000}", "8 levels"),
        (f"filter = {'{a = ' * 5000}1{'}' * 5000}", "8 levels"),
        (f"filter{'.a' * 200_000} = 1", "8 levels"),
        (f"[filter{'.a' * 50}]", "8 levels"),
        ("#" * 10_000_001, "longer than"),
        (f"steps = {'9' * 5000}", "not valid TOML"),
        ("post = \u201c2022\u201d", "straight quotes"),
        ("filter_options = 3\ntau = 0.1", "must be a table"),
        ("post =\u00a0'2022'", "non-breaking"),
        ("out = ''", "empty"),
        ("workers = 1000000", "1024"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_job_file_is_named(tmp_path, text, cause):
    (tmp_path / "job.toml").write_text(f"catalog = 'usgs'\n{text}", encoding="utf-8")
    with pytest.raises(cb.InputError, match=cause):
        cb.Job.from_file(tmp_path / "job.toml")


def test_dates_given_as_flags_displace_the_files(tmp_path):
    (tmp_path / "job.toml").write_text("catalog = 'usgs'\npre = '2022-05'\npost = '2022-08'")
    job = cb.Job.from_file(tmp_path / "job.toml", during=POST)
    assert (job.pre, job.post, str(job.during.start)) == (None, None, POST)


def test_a_catalog_given_as_a_flag_displaces_the_files_images(fire, tmp_path):
    images = f"[[images]]\npath = 'gone.tif'\ndate = {POST}"
    (tmp_path / "job.toml").write_text(f"post = {POST}\n{images}")
    job = cb.Job.from_file(tmp_path / "job.toml", catalog=fire.catalog)
    assert [scene["id"] for scene in cb.dry_run(job)["scenes"]] == [fire.items[1]["id"]]
