import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from fl.data.published import download


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`. Each request uses up one of the faults for the start of its path."""

    def do_GET(self):
        name, wanted = self.path[1:], self.headers["Range"]
        start = wanted and int(wanted.removeprefix("bytes=").removesuffix("-"))
        self.server.requests.append((name, start))
        due = [faults for prefix, faults in self.server.faults.items() if name.startswith(prefix)]
        fault = due[0].pop(0) if due and due[0] else ""
        body = self.server.files.get(name)
        if fault == "silence":
            self.server.finished.wait()
        elif body is None or fault in ("missing", "busy"):
            self.send_error(503 if fault == "busy" else 404)
        elif (start or 0) >= len(body):
            self.send_error(416)
        else:
            self.answer(body[::-1] if fault == "wrong file" else body, start, fault)

    def answer(self, body, start, fault):
        start = 0 if "whole" in fault or fault == "web page" else start or 0
        start += {"early": -7, "late": 7}.get(fault, 0)
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        if "no length" not in fault:
            self.send_header("Content-Length", str(len(body) - start))
        if fault == "web page":
            self.send_header("Content-Type", "text/html; charset=utf-8")
        self.end_headers()
        count = fault.rpartition(" ")[2]
        self.wfile.write(body[start:][: int(count) if count.isdigit() else None])
        if "stall" in fault:
            self.server.finished.wait()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.faults = {}, [], {}
        server.finished = threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "PAUSES_S", (0, 0))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()
