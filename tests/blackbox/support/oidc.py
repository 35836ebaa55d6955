"""Runs oidc-provider-mock, with one more route that replaces its signing key."""

import logging
import os
import warnings

os.environ["AUTHLIB_INSECURE_TRANSPORT"] = "1"
warnings.showwarning = lambda *_: None
logging.disable(logging.CRITICAL)

import flask
import oidc_provider_mock
import werkzeug.serving

app = oidc_provider_mock.app(require_nonce=True)


@app.post("/rotate")
def rotate():
    storage = flask.g.oidc_provider_mock_storage
    storage.jwk = type(storage)().jwk
    return ""


server = werkzeug.serving.make_server("127.0.0.1", 0, app, threaded=True)
print(server.server_port)
server.serve_forever()
