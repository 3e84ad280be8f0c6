"""Where the public instances are, and a command that downloads them.

    python -m benchmarks.data

`sources.csv` gives each file's origin, and the SHA-256 of its content once unpacked. The files
go into a cache, unless the variable PYOMO_BUNDLE_DATA names a folder, which may hold a copy.
"""

import bz2
import csv
import gzip
import hashlib
import os
import sys
import tempfile
from pathlib import Path

import pooch

from pyomo_bundle.plugin.files import replaced_atomically

SOURCES = Path(__file__).with_name("sources.csv")
SERVER = "https://raw.githubusercontent.com"
_BESIDE = Path(__file__).resolve().parents[2] / "shared" / "data"


def folder():
    if given := os.environ.get("PYOMO_BUNDLE_DATA"):
        return Path(given).expanduser()
    return _BESIDE if _BESIDE.is_dir() else Path(pooch.os_cache("pyomo-bundle"))


DATA = folder()


def sources():
    with SOURCES.open(newline="") as file:
        return list(csv.DictReader(file))


def unpacked(data):
    if data.startswith(b"\x1f\x8b"):
        return gzip.decompress(data)
    return bz2.decompress(data) if data.startswith(b"BZh") else data


def fetch(source, into, server=SERVER):
    """Download the file unless it is there. Says whether it was missing."""
    path = into / source["file"]
    if path.exists():
        _check(unpacked(path.read_bytes()), source, f"'{path}'", "Delete it to download it again.")
        return False
    origin, _, member = source["path"].partition("!")
    url = f"{server}/{source['repository']}/{source['commit']}/{origin}"
    with tempfile.TemporaryDirectory() as scratch:
        download = Path(pooch.retrieve(url, known_hash=None, path=scratch))
        if member:
            download = _extracted(download, member, Path(scratch))
        content = unpacked(download.read_bytes())
    _check(content, source, url, "Nothing was saved.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replaced_atomically(path) as file:
        file.write(gzip.compress(content) if path.suffix == ".gz" else content)
    return True


def _extracted(archive, name, into):
    import py7zr

    with py7zr.SevenZipFile(archive) as contents:
        member = next((found for found in contents.getnames() if Path(found).name == name), None)
        if member is None:
            raise ValueError(f"The archive holds no file '{name}'.")
        contents.extract(into, [member])
    return into / member


def _check(content, source, subject, mend):
    if hashlib.sha256(content).hexdigest() != source["sha256"]:
        raise ValueError(f"{subject} does not have the checksum in {SOURCES.name}. {mend}")


def main(server=SERVER):
    pooch.get_logger().setLevel("WARNING")
    into, downloaded, failed = folder(), 0, 0
    for source in sources():
        try:
            downloaded += fetch(source, into, server)
        except (OSError, ValueError, EOFError) as error:
            failed += 1
            print(f"{source['file']}: {error}", file=sys.stderr)
    print(f"Downloaded {downloaded} files into {into}; {failed} failed.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
