"""moto's S3 server in this process, with a list of the requests that it gets."""

import logging
import os
import threading
from contextlib import contextmanager
from unittest import mock

import s3fs
from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server


@contextmanager
def counting_bucket():
    """The URL of an empty bucket on loopback, and a growing list of (method, path)."""
    requests, moto = [], DomainDispatcherApplication(create_backend_app)

    def application(environ, start_response):
        requests.append((environ["REQUEST_METHOD"], environ["PATH_INFO"]))
        return moto(environ, start_response)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    try:
        with mock.patch.dict(os.environ, variables):
            s3fs.S3FileSystem.clear_instance_cache()
            s3fs.S3FileSystem().mkdir(f"bucket-{server.port}")
            yield f"s3://bucket-{server.port}", requests
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
        server.shutdown()
