"""How the providers' buckets are reached."""

import pytest

import cloudburn as cb
from cloudburn.catalog import assets
from cloudburn.catalog.providers import bucket_session
from cloudburn.catalog.scenes import Asset
from cloudburn.grid import LONLAT
from cloudburn.inputs.area import area_of
from tests.support.items import item_of, scenes
from tests.support.products import SHAPES
from tests.support.provider import Provider
from tests.support.scenes import BANDS, GRID, fire_archive

pytestmark = pytest.mark.filterwarnings("ignore::cloudburn.CloudburnWarning")


def test_imagery_can_have_its_own_endpoint_and_keys(tmp_path, monkeypatch):
    archive, seen = fire_archive(tmp_path), []
    with Provider(tmp_path, archive.items) as imagery, Provider(tmp_path) as outputs:
        handler, respond = imagery.RequestHandlerClass, imagery.RequestHandlerClass.reply
        monkeypatch.setattr(
            handler, "reply", lambda h, *a, **k: seen.append(h.headers) or respond(h, *a, **k)
        )
        monkeypatch.setenv("AWS_ENDPOINT_URL", outputs.url)
        monkeypatch.setenv("AWS_SESSION_TOKEN", "for-the-outputs")
        own = {"ENDPOINT_URL": imagery.url, "ACCESS_KEY_ID": "second", "SECRET_ACCESS_KEY": "x"}
        for name, value in own.items():
            monkeypatch.setenv(f"CLOUDBURN_IMAGERY_{name}", value)
        href = imagery.items[0]["assets"]["red"]["href"].replace(imagery.url, "s3:/")
        assert assets.with_dataset(Asset(href), lambda file: file.shape, "a scene") == GRID.shape
        assert all("Credential=second/" in headers["Authorization"] for headers in seen)
        assert not any("X-Amz-Security-Token" in headers for headers in seen)
        assert not outputs.requests
        assets.with_dataset(Asset(href), lambda file: file.shape)  # such as a reference
        assert outputs.requests
        assert "Credential=test/" in seen[-1]["Authorization"]


def test_a_buckets_own_settings_come_before_the_outputs(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
    asset = Asset("s3://a/b.tif", endpoint="https://127.0.0.1:2", unsigned=True, region="south")
    options = bucket_session(asset, imagery=True).get_credential_options()
    assert options.items() >= {"AWS_S3_ENDPOINT": "127.0.0.1:2", "AWS_REGION": "south"}.items()
    assert options["AWS_NO_SIGN_REQUEST"] == "YES"
    monkeypatch.setenv("CLOUDBURN_IMAGERY_ACCESS_KEY_ID", "second")
    with pytest.raises(cb.InputError, match="CLOUDBURN_IMAGERY_SECRET_ACCESS_KEY"):
        bucket_session(asset, imagery=True)


@pytest.mark.parametrize(
    ("name", "asked", "shape", "bucket", "access"),
    [
        (
            "copernicus",
            1,
            "copernicus",
            "eodata",
            ("https://eodata.dataspace.copernicus.eu", False, 4),
        ),
        ("digital-earth-australia", 4, "dea-landsat", "dea-public-data", (None, True, None)),
    ],
)
def test_a_providers_bucket_settings_reach_its_assets(
    tmp_path, monkeypatch, name, asked, shape, bucket, access
):
    item = item_of(tmp_path, SHAPES[shape])
    item["assets"] = {key: {"href": f"s3://{bucket}/{key}"} for key in item["assets"]}
    monkeypatch.setattr("cloudburn.catalog.coverage.with_dataset", None)  # no file may be opened
    with Provider(tmp_path) as server:
        server.items = [item]
        monkeypatch.setenv(f"CLOUDBURN_{name.upper().replace('-', '_')}_URL", server.url)
        (scene,) = scenes(name, area_of(GRID.outline(LONLAT)), max_cloud=10)
    ((_, search),) = server.requests["search"]
    assert (len(search["collections"]), "query" in search) == (asked, False)
    assert {(a.endpoint, a.unsigned, a.max_connections) for a in scene.assets(BANDS)} == {access}
