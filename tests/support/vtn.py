"""An OpenADR server on loopback, which checks all its traffic, both ways, against the 3.1.0 specification."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import jsonschema
import yaml
from openapi_core import Config, OpenAPI
from openapi_core.testing import MockRequest, MockResponse

STAMP = "2026-03-01T00:00:00Z"


def load_specification(folder):
    """The published file has a stray dash after one `default: null`."""
    lines = (folder / "openadr3.yaml").read_text().splitlines()
    specification = yaml.safe_load("\n".join(line.rstrip("- ") if "default: null" in line else line for line in lines))
    api = OpenAPI.from_dict(specification | {"servers": [{"url": "http://vtn"}]}, Config(spec_validator_cls=None))
    return api, yaml.safe_load((folder / "enumerations/report-payloads.schema.yaml").read_text())["definitions"]


class Vtn(ThreadingHTTPServer):
    def __init__(self, specification):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.api, self.report_payloads = specification
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.events, self.reports, self.requests, self.violations, self.tokens = {}, [], [], [], []
        self.token_url, self.unlisted, self.failing, self.strict = f"{self.url}/auth/token", set(), False, True
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.shutdown(), self.server_close()

    def post(self, name, **fields):
        stamps = {"createdDateTime": STAMP, "modificationDateTime": STAMP}
        self.events[name] = {"id": name, "objectType": "EVENT", "programID": "7", **stamps, **fields}

    def answer(self, method, path, query, headers, body):
        if self.failing:
            return 500, {"status": 500}
        if path == "/auth/server":
            return 200, {"tokenURL": self.token_url}
        if path == "/auth/token":
            if dict(parse_qsl(body.decode()))["client_secret"] != "secret":
                return 400, {"error": "invalid_client"}
            self.tokens.append(f"token{len(self.requests)}")
            return 200, {"access_token": self.tokens[-1], "token_type": "Bearer", "expires_in": 3600}
        if headers["Authorization"].removeprefix("Bearer ") not in self.tokens:
            return 401, {"status": 401}
        if method == "POST":
            self.reports.append(report := json.loads(body))
            for payload in (each["payloads"][0] for each in report["resources"][0]["intervals"]):
                jsonschema.validate(payload["values"], self.report_payloads[payload["type"]] | {"$id": "payload"})
            stamps = {"createdDateTime": STAMP, "modificationDateTime": STAMP}
            return 201, report | stamps | {"id": "1", "objectType": "REPORT", "clientID": "ven"}
        if path != "/events":
            return (200, event) if (event := self.events.get(path.rpartition("/")[2])) else (404, {"status": 404})
        listed = [
            each
            for name, each in self.events.items()
            if each["programID"] == query["programID"] and name not in self.unlisted
        ]
        return 200, listed[int(query["skip"]) :][: int(query["limit"])]


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        vtn, parts = self.server, urlsplit(self.path)
        body, query = self.rfile.read(int(self.headers.get("Content-Length", 0))), dict(parse_qsl(parts.query))
        vtn.requests.append(f"{self.command} {parts.path}")
        name = parts.path.removeprefix("/events/") if parts.path.startswith("/events/") else None
        request = MockRequest(
            "http://vtn",
            self.command,
            parts.path,
            args=query,
            view_args={"eventID": name} if name else None,
            headers=dict(self.headers),
            data=body,
            content_type=self.headers.get("Content-Type", "application/json"),
        )
        status, content = 500, b"{}"
        try:
            vtn.api.validate_request(request)
            status, reply = vtn.answer(self.command, parts.path, query, self.headers, body)
            content = json.dumps(reply).encode()
            if vtn.strict and not vtn.failing:
                vtn.api.validate_response(request, MockResponse(content, status))
        except Exception as error:
            vtn.violations.append(f"{self.command} {self.path}: {error!r} {error.__cause__!r}")
        self.send_response(status)
        self.send_header("Content-Type", "application/json"), self.end_headers(), self.wfile.write(content)

    do_GET = do_POST = _serve

    def log_message(self, *_):
        pass
