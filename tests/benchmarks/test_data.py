"""The command that downloads the public instances, against a server on this machine."""

import bz2
import functools
import gzip
import hashlib
import http.server
import threading

import py7zr
import pytest

from benchmarks import data

CONTENT = b"3 4\n1 2 3\n"


@pytest.fixture
def server(tmp_path):
    root = tmp_path / "server" / "someone" / "instances" / "abc"
    root.mkdir(parents=True)
    (root / "plain").write_bytes(CONTENT)
    (root / "packed.bz2").write_bytes(bz2.compress(CONTENT))
    (root / "changed").write_bytes(CONTENT + b"4")
    with py7zr.SevenZipFile(root / "all.7z", "w") as archive:
        archive.writestr(CONTENT, "sets/inner")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        thread = threading.Thread(target=running.serve_forever)
        thread.start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()
        thread.join()


@pytest.fixture
def download(monkeypatch, tmp_path, server):
    monkeypatch.setenv("PYOMO_BUNDLE_DATA", str(tmp_path / "copy"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    origin = {"repository": "someone/instances", "commit": "abc"}
    origin["sha256"] = hashlib.sha256(CONTENT).hexdigest()

    def run(files):
        listed = [{"file": file, "path": path, **origin} for file, path in files.items()]
        monkeypatch.setattr(data, "sources", lambda: listed)
        return data.main(server)

    return run


def test_files_are_unpacked_checked_and_fetched_once(download, tmp_path, capsys):
    files = {"a/one": "plain", "two.gz": "packed.bz2", "three": "all.7z!inner"}
    assert download(files) == download(files) == 0
    copy = tmp_path / "copy"
    assert (copy / "a/one").read_bytes() == (copy / "three").read_bytes() == CONTENT
    assert gzip.decompress((copy / "two.gz").read_bytes()) == CONTENT
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()] == ["3", "0"]


def test_a_bad_download_is_not_kept_and_stops_no_other(download, tmp_path, capsys):
    assert download({"one": "changed", "two": "missing", "three": "plain"}) == 1
    assert [path.name for path in (tmp_path / "copy").iterdir()] == ["three"]
    assert "does not have the checksum" in capsys.readouterr().err


def test_a_file_that_differs_is_left_alone(download, tmp_path):
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy" / "one").write_bytes(b"mine")
    assert download({"one": "plain"}) == 1
    assert (tmp_path / "copy" / "one").read_bytes() == b"mine"


@pytest.mark.skipif(not data.DATA.is_dir(), reason="the public instances are absent")
def test_the_checksums_are_those_of_the_copy_at_hand():
    present = [source for source in data.sources() if (data.DATA / source["file"]).exists()]
    assert present
    assert not any(data.fetch(source, data.DATA) for source in present)
