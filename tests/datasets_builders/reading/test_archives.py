import gzip
import tarfile

import pytest

from datasets_builders.errors import InputError
from datasets_builders.reading import archives
from tests.datasets_builders.samples import write, zipped


def contents(path):
    with archives.open_source(path) as source:
        return {str(file): file.read() for file in source.files}


def test_archives_are_folders_and_clutter_is_hidden(tmp_path):
    inner = zipped({"b\\c.txt": "1", "__MACOSX/x": "", "b/.DS_Store": ""})
    write(tmp_path, {"a.ZIP": zipped({"in.zip": inner}), "d.csv.gz": gzip.compress(b"2"), ".git/e": ""})
    assert contents(tmp_path) == {"a.ZIP/in.zip/b/c.txt": b"1", "d.csv": b"2"}


@pytest.mark.parametrize("name", ["../up.txt", "a/../../up.txt", "/root.txt", "..\\up.txt", "C:\\up.txt"])
def test_members_that_point_outside_are_refused(tmp_path, name):
    with tarfile.open(tmp_path / "a.tar", "w") as tar:
        tar.addfile(tarfile.TarInfo(name))
    for archive in (tmp_path / "a.tar", write(tmp_path / "a.zip", zipped({name: ""}))):
        with pytest.raises(InputError, match="points outside"):
            contents(archive)


def test_links_in_archives_and_loops_in_folders_are_refused(tmp_path):
    link = tarfile.TarInfo("link.txt")
    link.type, link.linkname = tarfile.SYMTYPE, "../other.txt"
    with tarfile.open(tmp_path / "a.tar", "w") as tar:
        tar.addfile(link)
    with pytest.raises(InputError, match="is a link"):
        contents(tmp_path / "a.tar")
    (write(tmp_path / "b", {"c": ""}) / "loop").symlink_to(tmp_path / "b")
    with pytest.raises(InputError, match="folder that contains it"):
        contents(tmp_path / "b")


def test_nesting_is_limited(tmp_path):
    three_deep = zipped({"b.zip": zipped({"c.zip": zipped({"d": "1"})})})
    assert contents(write(tmp_path / "a.zip", three_deep)) == {"a.zip/b.zip/c.zip/d": b"1"}
    with pytest.raises(InputError, match="more than 3 archives deep"):
        contents(write(tmp_path / "a.zip", zipped({"z.zip": three_deep})))


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("FREE_GROWTH_BYTES", "100 times"),
        ("MAX_FILES", "holds more than"),
        ("MAX_WHOLE_FILE_BYTES", "larger than"),
    ],
)
def test_sizes_are_limited(tmp_path, monkeypatch, limit, words):
    monkeypatch.setattr(archives, limit, 0)
    for name, content in (("a.zip", zipped({"a": bytes(10**6)})), ("a.gz", gzip.compress(bytes(10**6)))):
        with pytest.raises(InputError, match=words):
            contents(write(tmp_path / name, content))


def test_damage_is_named(tmp_path):
    whole = zipped({"a.txt": bytes(range(256)) * 9})
    flipped = whole[:60] + bytes([whole[60] ^ 255]) + whole[61:]
    for name, content in (("a.zip", flipped), ("a.tar.gz", b"<html>"), ("a.gz", gzip.compress(whole)[:-20])):
        with pytest.raises(InputError, match="truncated, damaged"):
            contents(write(tmp_path / name, content))
