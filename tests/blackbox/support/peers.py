"""Stands in for reCAPTCHA and for a Matrix identity server, neither of which can run on loopback."""

import json
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

STARTED = int(time.time() * 1000)
WIDGET = """
const label = document.querySelector('.g-recaptcha').appendChild(document.createElement('label'));
label.append('I am a person', Object.assign(document.createElement('input'),
    {type: 'checkbox', name: 'g-recaptcha-response', value: 'solved'}));
"""
bindings = {}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        sid = query.get("sid")
        if url.path == "/api.js":
            self.answer(200, WIDGET, "text/javascript")
        elif url.path == "/bindings":
            self.answer(200, json.dumps(bindings))
        elif sid == "outage":
            self.answer(502)
        elif self.is_for("getValidated3pid", query) and sid != "waiting":
            at = 1000 if sid == "stale" else STARTED
            self.answer(200, json.dumps({"medium": "email", "address": f"{sid}@example.org", "validated_at": at}))
        else:
            self.answer(400, '{"errcode": "M_SESSION_NOT_VALIDATED"}')

    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"])).decode()
        if self.path == "/siteverify":
            form = dict(parse_qsl(body))
            verdict = {"success": form == {"secret": "captcha-secret", "response": "solved"}}
            self.answer(502 if form["response"] == "outage" else 200, json.dumps(verdict))
        elif self.is_for("bind", fields := json.loads(body)):
            bindings[fields["sid"]] = fields["mxid"]
            self.answer(200)
        else:
            self.answer(400)

    def is_for(self, name, fields):
        version = "v2" if self.headers["authorization"] == "Bearer id-token" else "api/v1"
        path = f"/_matrix/identity/{version}/3pid/{name}"
        return urlsplit(self.path).path == path and fields.get("client_secret") == "theirs"

    def answer(self, status, body="{}", kind="application/json"):
        self.send_response(status)
        self.send_header("content-type", kind)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port)
server.serve_forever()
