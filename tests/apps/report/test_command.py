import sys

import pytest

from mgv_llm.apps.cli import main


@pytest.fixture
def mgv(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mgv", "report", *map(str, arguments)])
        monkeypatch.setattr("logging.Logger.manager.loggerDict", {})  # main() configures logging for good
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_the_report_lands_beside_the_results_and_hides_their_folder(mgv, saved, result, tmp_path):
    assert mgv(saved([result()])) == (0, f"{tmp_path / 'results.html'}\n", "")
    assert tmp_path.name not in (tmp_path / "results.html").read_text()


def test_an_input_is_never_overwritten(mgv, saved, result, tmp_path):
    first, second = saved([result()], "a.html"), saved([result()], "b.jsonl")
    before = first.read_text()
    (tmp_path / "link").symlink_to(second)
    for arguments in ([first], [first, second, "--out", tmp_path / "link"]):
        code, _, message = mgv(*arguments)
        assert code == 2 and "would overwrite" in message
    assert first.read_text() == second.read_text() == before


def test_only_an_earlier_report_is_replaced(mgv, saved, result, tmp_path):
    source, notes = saved([result()]), tmp_path / "notes.html"
    notes.write_text("<!doctype html><title>Mine</title>")
    for other in (saved([result("other")], "other.jsonl"), notes):
        before = other.read_text()
        assert (mgv(source, "--out", other)[0], other.read_text()) == (2, before)
    assert [mgv(source)[0], mgv(source)[0]] == [0, 0]


def test_a_report_is_as_private_as_its_results_and_outlives_a_full_disk(mgv, saved, result, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    source = saved([result()])
    source.chmod(0o600)
    mgv(source)
    report = source.with_suffix(".html")
    before = report.read_text()
    assert report.stat().st_mode & 0o777 == 0o600
    monkeypatch.setattr("os.fsync", full)
    code, _, message = mgv(saved([result("new")]))
    assert (code, report.read_text()) == (2, before) and "No space left" in message


def test_a_torn_last_row_is_left_out(mgv, saved, result):
    source = saved([result(), result()])
    source.write_text(source.read_text()[:-40])
    assert mgv(source)[0] == 0


def test_bad_input_is_named(mgv, saved, result, tmp_path):
    (tmp_path / "problems.jsonl").write_text('{"question": "q"}\n')
    with (tmp_path / "huge.jsonl").open("wb") as sparse:
        sparse.truncate(2**32 + 1)
    for arguments, cause in [
        ([tmp_path / "huge.jsonl"], "over 4 GiB"),
        ([tmp_path / "absent.jsonl"], "absent.jsonl"),
        ([tmp_path / "problems.jsonl"], "line 1, is not an mgv result"),
        ([saved([], "empty.jsonl")], "holds no results"),
        ([saved([result(confidence=7)], "odd.jsonl")], "must be 0 to 1"),
        ([saved([result()]), "--out", tmp_path], "cannot write"),
    ]:
        code, _, message = mgv(*arguments)
        assert code == 2 and cause in message
    assert not list(tmp_path.glob("*.html"))
