import bz2
import gzip
import io
import lzma
import sys

import pytest

from mgv_llm.data.datasets import compressed, read_problems
from mgv_llm.errors import MGVError

LINE = b'{"question": "Q", "answer": 1}\n'


@pytest.mark.parametrize(("module", "suffix"), [(gzip, ".gz"), (gzip, ""), (bz2, ".bz2"), (lzma, ".xz")])
@pytest.mark.parametrize(
    ("content", "name"), [(LINE, "p.jsonl"), ("question;answer\nQ;1".encode("utf-16"), "p.csv")]
)
def test_packed_files(read, module, suffix, content, name):
    assert read(module.compress(content), name + suffix) == [(0, "Q", "1")]


def test_packed_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(LINE))))
    assert [problem.gold for problem in read_problems("-")] == ["1"]


def test_the_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(compressed, "MAX_UNPACKED_BYTES", 2 * len(LINE))
    assert len(read(gzip.compress(LINE * 2), "p.jsonl.gz")) == 2
    with pytest.raises(MGVError, match="more than the limit of 62 bytes"):
        read(gzip.compress(LINE * 2 + b"\n"), "p.jsonl.gz")


def test_a_cut_file_is_refused(read):
    with pytest.raises(MGVError, match="damaged or cut short"):
        read(gzip.compress(LINE)[:-5], "p.jsonl.gz")
