import os

import pytest

from mgv_llm.core.files import appending, replacing


def mode_of(path):
    return path.stat().st_mode & 0o777


@pytest.fixture
def source(tmp_path):
    before = os.umask(0o022)
    (tmp_path / "source").touch()
    yield tmp_path / "source"
    os.umask(before)


@pytest.mark.parametrize("write", [replacing, appending])
@pytest.mark.parametrize(("given", "expected"), [(0o600, 0o600), (0o440, 0o640), (0o777, 0o644)])
def test_a_file_is_no_more_open_than_its_source(source, write, given, expected):
    source.chmod(given)
    old, new = source.with_name("old"), source.with_name("new")
    old.touch()
    for path in (old, new):
        with write(path, source, "no such file") as stream:
            stream.write(b"text")
        assert (mode_of(path), path.read_bytes()) == (expected, b"text")


def test_a_private_file_stays_private_and_a_link_stays_a_link(source):
    link = source.with_name("link")
    link.symlink_to(source)
    source.chmod(0o600)
    with replacing(link) as stream:
        stream.write(b"text")
    assert (link.is_symlink(), mode_of(source), source.read_bytes()) == (True, 0o600, b"text")


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(source):
    source.write_text("old")
    with pytest.raises(OSError, match="full"), replacing(source) as stream:
        stream.write(b"half")
        raise OSError("the disk is full")
    assert (source.read_text(), list(source.parent.iterdir())) == ("old", [source])
