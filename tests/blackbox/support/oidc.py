"""Runs oidc-provider-mock, with routes that replace its signing key and change its answers."""

import base64
import json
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
quirks = {}
redeemed = []


@app.post("/rotate")
def rotate():
    storage = flask.g.oidc_provider_mock_storage
    storage.jwk = type(storage)().jwk
    return ""


@app.post("/quirks")
def set_quirks():
    quirks.clear()
    quirks.update(flask.request.json)
    return ""


@app.get("/redeemed")
def list_redeemed():
    return redeemed


@app.after_request
def apply_quirks(response):
    if flask.request.path == "/.well-known/openid-configuration":
        response.data = json.dumps(response.json | quirks.get("discovery", {}))
    if flask.request.path == "/oauth2/token":
        redeemed.append(flask.request.form)
        body = response.json | quirks.get("token", {})
        if "forged" in quirks:
            header, claims, signature = body["id_token"].split(".")
            body["id_token"] = ".".join([forge(header, "header"), forge(claims, "claims"), signature])
        response.data, response.status_code = json.dumps(body), quirks.get("status", response.status_code)
    return response


def forge(part, name):
    if name not in quirks["forged"]:
        return part
    changed = json.loads(base64.urlsafe_b64decode(part + "==")) | quirks["forged"][name]
    return base64.urlsafe_b64encode(json.dumps(changed).encode()).decode().rstrip("=")


server = werkzeug.serving.make_server("127.0.0.1", 0, app, threaded=True)
print(server.server_port)
server.serve_forever()
