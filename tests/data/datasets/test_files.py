import bz2
import gzip
import io
import logging
import lzma
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.data.datasets import files, read_problems
from mgv_llm.errors import MGVError


@pytest.mark.parametrize(
    ("encoding", "question"),
    [
        *[(name, "小明 pays €5?") for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")],
        ("cp1252", "Janet’s pen costs £5 – or €6"),
        ("cp1252", "How much is the piñata and ½ a crème brûlée?"),
        ("cp1252", "Jürgen hat 5 Äpfel. Wie viele sind übrig?"),
        ("cp1252", "Zoé a 3 élèves et 2 frères. Combien à la fin ?"),
        ("cp1250", "Łucja ma 5 jabłek. Ile zostało?"),
        ("cp1250", "Petr má 5 jablek a dvě snědl. Kolik zbývá?"),
        ("cp1251", "У Маши 5 яблок. Сколько осталось?"),
        ("cp1250", "How much does Łukasz have?"),
        ("cp1251", "How much does Иван have?"),
        ("cp1253", "Η Μαρία έχει 5 μήλα. Πόσα μένουν"),
        ("cp1254", "Ayşe bir elma aldı. Kaç elma kaldı?"),
        ("gbk", "小明有5个苹果，吃了2个，还剩几个？"),
        ("big5", "小明有5個蘋果，吃了2個，還剩幾個？"),
        ("cp932", "りんごが5個あります。残りはいくつですか。"),
        ("cp949", "사과가 5개 있습니다. 몇 개가 남았습니까?"),
    ],
)
def test_an_evident_encoding_is_read_unaided(read, encoding, question):
    content = f"question\tanswer\r\n{question}\t3\r\n".encode(encoding)
    assert read(content, "p.tsv") == [(0, question, "3")]


@pytest.mark.parametrize(
    ("encoding", "question"),
    [
        ("cp1250", "Babička: 2+2"),
        ("gbk", "What is 3×4 if the sum is 7?"),
        ("mac-roman", "How much is Janet’s share?"),
        ("cp850", "How much is the café bill?"),
    ],
)
def test_a_guess_at_a_code_page_is_shown_and_the_option_overrides_it(
    read, caplog, monkeypatch, encoding, question
):
    monkeypatch.setattr(logging.getLogger("mgv_llm"), "propagate", True)
    content = f"2+2\n{question}\n".encode(encoding)
    assert read(content, "p.txt", encoding=encoding)[1] == (1, question, None) and not caplog.text
    guessed = read(content, "p.txt")[1][1]
    assert "was read as" in caplog.text and guessed[:20] in caplog.text and "--encoding" in caplog.text


def test_a_code_page_is_found_far_into_a_file(read):
    content = ("What is 2 + 2? " * 5 + "\n") * 3000 + "Janet’s café\n"
    assert read(content.encode("cp1252"), "p.txt")[-1] == (3000, "Janet’s café", None)


def test_a_byte_order_mark_wins_over_the_option(read):
    assert read("café".encode("utf-8-sig"), "p.txt", encoding="cp1252") == [(0, "café", None)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("café\n".encode("utf-8-sig") + b"caf\xe9\n", {}, "line 2: is not valid"),
        (b"caf\xe9\n", {"encoding": "utf-8"}, "line 1: is not valid utf-8"),
        ("2+2\n".encode("utf-16")[:-1], {}, "cannot be read as utf-16"),
        (b"2+2\n", {"encoding": "klingon"}, "not a known encoding"),
        (b"2+2\n\x00\x01", {}, "line 2: holds binary data"),
    ],
)
def test_undecodable_files_are_refused(read, content, options, message):
    with pytest.raises(MGVError, match=message):
        read(content, "p.txt", **options)


def test_the_line_limit(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_LINE_CHARS", 10)
    with pytest.raises(MGVError, match="line 2: is longer than the limit of 10"):
        read("2+2\n" + "1" * 11, "p.txt")


@given(
    st.sampled_from([b"", b"question,answer\n", b'{"question": "', b"\xff\xfe", b"PAR1", b"PK\x03\x04"]),
    st.binary(max_size=40),
    st.sampled_from(["p.csv", "p.json", "p.jsonl", "p.txt"]),
)
def test_any_bytes_give_problems_or_a_message(read, start, rest, name):
    try:
        assert read(start + rest, name)
    except MGVError as error:
        assert name in str(error)


def test_a_json_line_break_is_not_evidence_against_a_code_page(read):
    assert read('{"question": "Halve:\\n¾"}'.encode("cp1252")) == [(0, "Halve:\n¾", None)]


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
    monkeypatch.setitem(files.LIMITS, "bytes", 2 * len(LINE))
    assert len(read(gzip.compress(LINE * 2), "p.jsonl.gz")) == 2
    with pytest.raises(MGVError, match="more than the limit of 62 bytes"):
        read(gzip.compress(LINE * 2 + b"\n"), "p.jsonl.gz")


def test_a_cut_file_is_refused(read):
    with pytest.raises(MGVError, match=r"cannot be read.*ended"):
        read(gzip.compress(LINE)[:-5], "p.jsonl.gz")


def test_a_file_that_is_only_named_as_packed_is_read(read):
    assert read(LINE, "p.jsonl.gz") == [(0, "Q", "1")]


def test_too_many_rows_are_refused_before_any_is_parsed(read, monkeypatch):
    monkeypatch.setitem(files.LIMITS, "rows", 3)
    assert len(read('question\n"a\nb\nc\nd"\ne\n', "p.csv")) == 2
    with pytest.raises(MGVError, match="limit of 3 rows"):
        read("not JSON\n" * 4)
