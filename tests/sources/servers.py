"""Servers on loopback that stand in for the real services."""

import gzip
import hashlib
import os
import select
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

PASSWORD = "s3cret pass'word"


class Site(ThreadingHTTPServer):
    """Serves `files` with validators and ranges. `faults` lists what goes wrong with the next requests."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.files, self.faults, self.requests, self.statuses = {}, defaultdict(list), [], []
        self.validators = True
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        site, name = self.server, self.path
        site.requests.append((time.monotonic(), name, self.headers))
        fault = site.faults[name].pop(0) if site.faults[name] else None
        if fault == "silence":
            return self.rfile.read(1)
        if isinstance(fault, bytes):
            return self.answer(200, fault, {})
        if isinstance(fault, tuple):
            return self.answer(fault[0], b"<html>No.</html>", fault[1])
        if name not in site.files:
            return self.answer(404, b"<html>No.</html>", {})
        body, status = site.files[name], 200
        tag = f'"{hashlib.md5(body).hexdigest()}"'
        headers = {"ETag": tag} if site.validators else {}
        if name.endswith(".json"):
            body, headers = gzip.compress(body), headers | {"Content-Encoding": "gzip"}
        if self.headers["If-None-Match"] == tag:
            return self.answer(304, b"", headers)
        if self.headers["Range"] and self.headers["If-Range"] == tag:
            start = int(self.headers["Range"][6:-1])
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            body, status = body[start:], 206
        return self.answer(status, body, headers, cut=fault == "cut")

    def answer(self, status, body, headers, cut=False):
        self.server.statuses.append(status)
        self.send_response(status)
        for key, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if cut else body)


@contextmanager
def postgres():
    """A cluster of our own, with TLS and passwords. Yields its port; `admin` has PASSWORD."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if not found[-1] or not shutil.which("openssl"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs PostgreSQL's initdb, and openssl")
    programs, user = Path(found[-1]).parent, "postgres" if os.geteuid() == 0 else None  # it refuses root
    with tempfile.TemporaryDirectory() as name, socket.socket() as probe:
        folder = Path(name)
        (folder / "password").write_text(PASSWORD)
        for path in (folder, folder / "password") if user else ():
            shutil.chown(path, user)
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()

        def run(program, arguments, *more):
            subprocess.run(
                [program, *arguments.split(), *more],
                cwd=folder,
                user=user,
                check=True,
                capture_output=True,
                umask=0o077,
            )

        run(programs / "initdb", "-D data -U admin -A scram-sha-256 --pwfile password -E UTF8 --no-locale -N")
        run(
            "openssl",
            "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout data/server.key -out data/server.crt",
        )
        options = f"-p {port} -h 127.0.0.1 -k '' -c ssl=on -c fsync=off -c jit=off"
        run(programs / "pg_ctl", "start -D data -l log -w -o", options)
        try:
            yield port
        finally:
            run(programs / "pg_ctl", "stop -D data -m immediate -w")


class Relay:
    """Passes connections to a loopback port. It cuts each of the next after the bytes in `cuts`."""

    def __init__(self, port):
        self._port, self.cuts, self.connections, self.sent = port, [], 0, 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.connections += 1
                with client, socket.create_connection(("127.0.0.1", self._port)) as server, suppress(OSError):
                    self._relay(client, server, self.sent + (self.cuts.pop(0) if self.cuts else 1 << 60))

    def _relay(self, client, server, limit):
        while self.sent < limit:
            source = select.select([client, server], [], [])[0][0]
            if not (data := source.recv(1 << 14)):
                return
            self.sent += len(data) * (source is server)
            (client if source is server else server).sendall(data)

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
