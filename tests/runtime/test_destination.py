"""What is staged is published, or the run fails."""

from pathlib import Path

import pytest

from cloudburn.errors import WriteError
from cloudburn.runtime.destination import Destination

JOB = {"post": "2022-07"}


def staged(out, *paths):
    """A run's destination, after it has written these files."""
    destination = Destination(str(out))
    destination.claim(JOB, "fingerprint", overwrite=False)
    for path in paths:
        file = Path(destination.result, path)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(path)
    return destination


def published(out):
    files = (path.relative_to(out) for path in out.rglob("*") if path.is_file())
    return {file.as_posix() for file in files} - {".written.json", "report.json"}


@pytest.mark.parametrize("stray", ["slope.tif", "tiles/0.png"])
def test_a_file_with_an_unlisted_name_fails_the_run_and_the_old_result_stays(tmp_path, stray):
    staged(tmp_path, "zones.csv").publish({"job": JOB})
    with pytest.raises(WriteError, match=f"{stray.split('/')[0]} would be lost"):
        staged(tmp_path, "affected.tif", stray).publish({"job": JOB})
    assert (tmp_path / "zones.csv").exists()
    assert not (tmp_path / "affected.tif").exists()


def test_a_watchs_catalog_is_published_and_litter_is_no_error(tmp_path):
    outputs = {"zones.csv", "catalog/catalog.json", "catalog/burns-1/item.json"}
    litter = ".DS_Store", "._zones.csv", ".nfs0001", "affected.tif.aux.xml", ".writing-1/cbi.tif"
    staged(tmp_path, *outputs, *litter).publish({"job": JOB})
    assert published(tmp_path) == outputs


def test_of_a_killed_run_only_the_store_is_taken_over(tmp_path):
    staged(tmp_path, "map.zarr/affected/0.0", "rejected.gpkg", "slope.tif", "report.json")
    staged(tmp_path, "zones.csv").publish({"job": JOB})
    assert published(tmp_path) == {"map.zarr/affected/0.0", "zones.csv"}
