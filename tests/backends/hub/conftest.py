"""A stand-in for the Hugging Face hub on this machine, and an empty cache."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
from huggingface_hub import constants


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        hub, path = self.server, unquote(urlsplit(self.path).path)
        listing = path.startswith("/api/models/")
        repo, _, file = path.removeprefix("/api/models").removeprefix("/").partition("/resolve/main/")
        if refusal := hub.refusals.get("listing" if listing else file):
            return self.answer(*refusal)
        if repo != "org/model":
            return self.answer(401, {"X-Error-Code": "RepoNotFound"})
        if listing:
            siblings = [{"rfilename": name} for name in hub.files]
            return self.answer(200, {}, json.dumps({"id": repo, "sha": hub.commit, "siblings": siblings}))
        body = hub.files[file]
        hub.sent += [file] * (self.command == "GET")
        headers = {"X-Repo-Commit": hub.commit, "ETag": hashlib.sha256(body.encode()).hexdigest()}
        self.answer(200, headers, body, whole=file not in hub.torn)

    do_HEAD = do_GET

    def answer(self, status, headers, body="", whole=True):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET" and whole:
            self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


class Hub(ThreadingHTTPServer):
    """It has one repository, org/model. A file holds its own name, unless a test gives it other text."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.refusals, self.torn, self.sent, self.commit = {}, {}, set(), [], "a" * 40
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def holds(self, *names):
        self.files |= {name: name for name in names}

    def stop(self):
        self.shutdown()
        self.server_close()


@pytest.fixture
def hub(tmp_path, monkeypatch):
    server = Hub()
    address = f"http://127.0.0.1:{server.server_port}"
    for name, value in {
        "ENDPOINT": address,
        "HUGGINGFACE_CO_URL_TEMPLATE": address + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(tmp_path / "cache"),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_IMPLICIT_TOKEN": True,
        "HF_HUB_DISABLE_TELEMETRY": True,
    }.items():
        monkeypatch.setattr(constants, name, value)
    monkeypatch.chdir(tmp_path)
    yield server
    server.stop()
