"""Downloading, against a server on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from mne_adaptive.datasets import _fetch

NAME, CONTENT = "set/file.bin", b"sweeps" * 1000


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.n_requests += 1
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 200)
        self.send_header("Content-Length", str(self.server.announced))
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.announced, server.n_requests = CONTENT, len(CONTENT), 0
        server.statuses = []
        monkeypatch.setattr(_fetch, "_WAITS", (0.0,) * 3)
        url = f"http://127.0.0.1:{server.server_port}/file.bin"
        entry = _fetch.Entry(len(CONTENT), hashlib.sha256(CONTENT).hexdigest(), url)
        monkeypatch.setattr(_fetch, "registry", lambda: {NAME: entry})
        monkeypatch.setenv("MNE_ADAPTIVE_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_file_is_fetched_once(server, tmp_path):
    for _ in range(2):
        assert _fetch.fetch(NAME, None, True) == tmp_path / NAME
    assert ((tmp_path / NAME).read_bytes(), server.n_requests) == (CONTENT, 1)


def test_a_damaged_file_is_noticed_and_replaced(server, tmp_path):
    _fetch.fetch(NAME, None, True).write_bytes(CONTENT[:100])
    with pytest.raises(OSError, match=r"half-fetched \(100 bytes of 6000"):
        _fetch.fetch(NAME, None, False)
    assert _fetch.fetch(NAME, None, True).read_bytes() == CONTENT


@pytest.mark.parametrize(("content", "message"), [(CONTENT[::-1], "corrupt"), (b"sw", "failed")])
def test_a_bad_download_leaves_nothing(server, tmp_path, content, message):
    server.content = content
    with pytest.raises(OSError, match=message):
        _fetch.fetch(NAME, None, True)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_passing_fault_is_tried_again(server):
    server.statuses = [429, 503]
    assert (_fetch.fetch(NAME, None, True).read_bytes(), server.n_requests) == (CONTENT, 3)


@pytest.mark.parametrize(
    ("status", "message", "n_requests"),
    [(404, "no longer has", 1), (429, "limits requests", 4), (500, "has a fault", 4)],
)
def test_the_servers_answer_is_told_from_being_offline(server, status, message, n_requests):
    server.statuses = [status] * 9
    with pytest.raises(OSError, match=message) as caught:
        _fetch.fetch(NAME, None, True)
    assert "offline" not in str(caught.value)
    assert server.n_requests == n_requests


def test_a_download_is_as_readable_as_the_users_other_files(server, tmp_path):
    (tmp_path / "other").touch()
    assert _fetch.fetch(NAME, None, True).stat().st_mode == (tmp_path / "other").stat().st_mode


def test_offline_the_message_says_where_to_put_the_file(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match="offline") as caught:
        _fetch.fetch(NAME, None, True)
    assert f"/file.bin and save it as {tmp_path / NAME}" in str(caught.value)


def test_an_intact_folder_is_never_written_to(server, tmp_path, monkeypatch):
    expected = _fetch.fetch(NAME, None, True)
    monkeypatch.delattr(pooch, "HTTPDownloader")
    assert _fetch.fetch(NAME, None, True) == expected


def test_a_folder_that_cannot_be_made_is_named(server, tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(OSError, match="not writable"):
        _fetch.fetch(NAME, tmp_path / "taken", True)


def test_the_default_folder_is_under_mnes(monkeypatch, tmp_path):
    monkeypatch.delenv("MNE_ADAPTIVE_DATA", raising=False)
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    assert _fetch.data_folder() == tmp_path / "mne_adaptive"
