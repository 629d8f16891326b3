import codecs
import csv
import datetime
import io
import json
from pathlib import Path

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from mgv_llm.data.datasets import read_problems
from mgv_llm.data.datasets.files import LIMITS
from tests.commands import labels, rows_in, write
from tests.fakes import adder, sums

SURE = adder(lambda request: 1)
Q = [problem.question for problem in sums(14)]  # their answers are 8, 11, 14 and so on
ADDED = ["answer", "confidence", "why_doubt", "error"]
RUN = "run in.csv --out out.csv --controller single"


@pytest.fixture(autouse=True)
def sure(mgv):
    mgv.script = SURE


def save(name, rows, separator=",", encoding="utf-8", newline="\n"):
    with open(name, "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator, lineterminator=newline).writerows(rows)


def load(name="out.csv", separator=",", encoding="utf-8"):
    return list(csv.reader(io.StringIO(Path(name).read_bytes().decode(encoding)), delimiter=separator))


def column(title, name="out.csv"):
    header, *rows = load(name)
    return [row[header.index(title)] for row in rows]


def type_in(title, values, name="out.csv"):
    save(name, [[*row, value] for row, value in zip(load(name), [title, *values], strict=True)])


@pytest.mark.parametrize(
    ("separator", "encoding", "newline"),
    [(",", "utf-8", "\n"), (";", "cp1252", "\r\n"), (",", "utf-8-sig", "\r\n"), ("\t", "utf-16", "\r\n")],
)
def test_every_cell_comes_back_as_it_was_written(mgv, separator, encoding, newline):
    rows = [
        ["zip", "question", "note", "note", ""],
        ["00742", Q[0], " Café für Zoë ", 'a "b", c;\nd', "+49 170"],
        ["", "", "", "", ""],
        ["1e5", Q[1], "", "-", ""],
    ]
    save("in.csv", rows, separator, encoding, newline)
    mgv(f"{RUN} --encoding {encoding}")
    written = load("out.csv", separator, encoding)
    assert [row[:5] for row in written] == rows
    assert [row[5] for row in written] == ["answer", "8", "", "11"]
    before, after = Path("in.csv").read_bytes(), Path("out.csv").read_bytes()
    assert after[:6] == before[:6] and after.decode(encoding).count(newline) == before.decode(encoding).count(
        newline
    )
    assert written[0][5:] == ADDED
    assert float(written[1][6]) == pytest.approx(rows_in("out.csv.jsonl")[0]["confidence"], abs=1e-4)


def test_an_answer_that_the_encoding_lacks_makes_the_table_utf8(mgv):
    save("in.csv", [["question"], ["Wie heißt der Buchstabe?"]], encoding="cp1252")
    mgv.script = lambda request: "The answer is Ж."
    assert "written in UTF-8" in mgv(f"{RUN} --encoding cp1252").err
    assert Path("out.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert load(encoding="utf-8-sig")[1][:2] == ["Wie heißt der Buchstabe?", "Ж"]


def test_a_clash_of_names_keeps_both_and_the_users_gold_stays_gold(mgv):
    save("in.csv", [["question", "Answer", "error"], [Q[0], "9", "mine"], ["", "1", ""]])
    mgv(RUN, status=1)
    header, first, second = load()
    assert header == ["question", "Answer", "error", "mgv_answer", "confidence", "why_doubt", "mgv_error"]
    assert (first[:4], second[3:]) == ([Q[0], "9", "mine", "8"], ["", "", "", "the question is empty"])
    assert next(read_problems("out.csv")).gold == "9"


def test_text_never_becomes_a_formula(mgv):
    records = [{"question": f"-{Q[0]}", "note": "=1+1", "debt": "-5", "tags": ["a"], "bell": "\a"}]
    Path("in.jsonl").write_text(json.dumps(records[0]))
    mgv.script = lambda request: "The answer is @home."
    for name in ("out.csv", "out.xlsx"):
        mgv(f"run in.jsonl --out {name} --controller single --answer-type text")
    assert load()[1][:6] == [f"'-{Q[0]}", "'=1+1", "-5", '["a"]', "\a", "'@home"]
    assert next(read_problems("out.csv")).question == f"-{Q[0]}"
    cell = openpyxl.load_workbook("out.xlsx").active["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_workbook_keeps_its_sheets_types_and_formats(mgv):
    book, day = openpyxl.Workbook(), datetime.datetime(2024, 3, 1)
    book.active.append(["question", "zip", "day", None])
    book.active.append([Q[0], 742, day, "untitled"])
    book.active["B2"].number_format = "00000"
    book.create_sheet("More").append(["question"])
    book["More"].append([Q[1]])
    book.save("in.xlsx")
    for name in ("out.xlsx", "out.csv"):
        mgv(f"run in.xlsx --out {name} --controller single")
    first, second = openpyxl.load_workbook("out.xlsx").worksheets
    assert [cell.value for cell in first[2]][:5] == [Q[0], 742, day, "untitled", "8"]
    assert (first["B2"].number_format, second.title, second["B2"].value) == ("00000", "More", "11")
    assert [row[:6] for row in load(encoding="utf-8-sig")[1:]] == [
        ["Sheet", Q[0], "00742", "2024-03-01", "untitled", "8"],
        ["More", Q[1], "", "", "", "11"],
    ]
    assert not next(read_problems("out.xlsx")).gold


def test_a_cell_of_several_lines_gets_a_taller_row_in_a_workbook(mgv):
    save("in.csv", [["question", "note"], [sums(1)[0].question, "two\nlines"]])
    mgv("run in.csv --out out.xlsx --controller single")
    page = openpyxl.load_workbook("out.xlsx").active
    assert page["B2"].alignment.wrap_text and page.row_dimensions[2].height == 30


def test_parquet_keeps_its_types(mgv):
    columns = {"question": Q[:2], "n": pyarrow.array([1, None], "int8"), "meta": [{"a": [1]}, None]}
    columns["at"] = pyarrow.array([1_000_000_001, None], pyarrow.time64("ns"))
    given = pyarrow.table(columns | {"x": pyarrow.array([0.1, 2], "float32")})
    pyarrow.parquet.write_table(given, "in.parquet")
    mgv("run in.parquet --out out.parquet --controller single")
    written = pyarrow.parquet.read_table("out.parquet")
    assert written.select(range(5)).equals(given)
    assert written["answer"].to_pylist() == ["8", "11"] and written["confidence"].type == "double"


def test_an_interrupted_run_leaves_a_table_and_resumes_from_either_name(mgv):
    def interrupted(request):
        if Path("out.csv.jsonl").exists():
            raise KeyboardInterrupt
        return SURE(request)

    save("in.csv", [["question"], *zip(Q)])
    mgv.script = interrupted
    mgv(RUN, status=130)
    done = len(rows_in("out.csv.jsonl"))
    assert column("question") == Q and 0 < column("why_doubt").count("Not solved yet") == 14 - done
    mgv.script = SURE
    assert f"already has {done} results" in mgv(RUN.replace("out.csv", "out.csv.jsonl")).err
    assert column("answer") == [problem.gold for problem in sums(14)]
    for name in ("out.csv", "out.csv.jsonl"):
        assert Q[13] in Path(mgv("report", name).out.strip()).read_text(encoding="utf-8")
    assert "would overwrite" in mgv.refuses("report out.csv --out out.csv.jsonl")


def test_a_run_that_reaches_its_cap_leaves_a_table(mgv):
    Path("c.yaml").write_text("server: {prices: {prompt: 100, generated: 1000}}")
    write("p.jsonl", sums(40), gold=False)
    mgv("run p.jsonl --out out.csv --config c.yaml --max-cost 0.6 --no-learn", status=2)
    assert 0 < sum(map(bool, column("answer"))) == len(rows_in("out.csv.jsonl")) < 40


def test_jsonl_under_a_tables_name_resumes_and_becomes_a_table(mgv):
    save("in.csv", [["question"], *zip(Q[:3])])
    mgv("run in.csv --out old.jsonl --controller single --limit 2")
    before = Path("old.jsonl").rename("out.csv").read_bytes()
    mgv("report out.csv")
    mgv.refuses(f"{RUN} --seed 1")
    assert Path("out.csv").read_bytes() == before
    mgv(RUN)
    assert column("answer") == ["8", "11", "14"] and len(mgv.opened[-1].requests) == 1
    assert Path("out.csv.jsonl").read_bytes().startswith(before)


def test_no_table_of_the_users_is_overwritten(mgv):
    save("in.csv", [["question"], [Q[0]]])
    Path("out.csv").write_text("mine")
    assert "is the input" in mgv.refuses("run in.csv --out ./in.csv")
    assert "already holds something else" in mgv.refuses(RUN)
    assert (load("in.csv"), load()) == ([["question"], [Q[0]]], [["mine"]])
    Path("out.csv").unlink()
    mgv(RUN)
    assert "edited" not in mgv(RUN).err
    type_in("gold", ["8"])
    assert "kept as out.edited.csv" in mgv(RUN).err
    assert column("gold", "out.edited.csv") == ["8"]


def test_true_answers_typed_into_a_sorted_table_are_feedback(mgv):
    save("in.csv", [["has", "buys"], [3, 5], [4, 7], [5, 9]])
    mgv("run in.csv --out out.csv --template", "Ana has {has} pens and buys {buys}. How many has she now?")
    assert "has no true answers" in mgv("feedback out.csv", status=2).err
    assert "not the gold" in mgv("feedback out.csv --answer-field answer", status=2).err
    type_in("True answer", ["8", "", "15"])
    header, *rows = load()
    save("out.csv", [header, *rows[::-1]])
    for line in ("out.csv", "out.csv.jsonl", "out.csv.jsonl --labels out.csv"):
        assert "Labelled 2 of 3 results; 1 were right" in mgv(f"feedback {line}").out
    assert sorted(labels()) == ["15", "8"]


def test_our_answers_are_not_gold_however_often_the_table_is_run(mgv):
    save("0.csv", [["question"], [Q[0]]])
    for number in range(3):
        mgv(f"run {number}.csv --out copy.csv --controller single")
        assert rows_in("copy.csv.jsonl")[0]["gold"] is None
        Path("copy.csv").rename(f"{number + 1}.csv")
    assert load("3.csv")[0][1::4] == ["answer", "mgv_answer", "mgv_answer_2"]
    save("in.csv", [["question"], [Q[0]]])
    mgv(RUN)
    save("out.csv", [row[:2] for row in load()])
    assert next(read_problems("out.csv")).gold is None


def test_an_answer_among_shuffled_options_is_given_as_its_text(mgv):
    save("in.csv", [["question", "correct_answer", "distractor1", "distractor2"], ["Which?", "u", "v", "w"]])
    mgv.script = lambda request: "The answer is (B)."
    mgv(RUN)
    assert f"B) {column('answer')[0]}" in rows_in("out.csv.jsonl")[0]["question"]


def test_a_run_with_a_larger_model_says_which_rows_went_up(mgv):
    save("in.csv", [["question"], *zip(Q[:3])])
    mgv("run in.csv --out out.csv --escalate-to big --match 0.95 --no-learn")
    assert (load()[0][1:], column("escalated")) == ([*ADDED, "escalated"], ["True"] * 3)


def test_a_lone_carriage_return_stays_inside_its_cell(mgv):
    Path("in.jsonl").write_text(json.dumps({"question": Q[0], "note": "tea\r=1+1"}))
    mgv("run in.jsonl --out out.csv --controller single")
    assert b',"tea\r=1+1",8,' in Path("out.csv").read_bytes()


def test_a_workbook_is_given_only_what_it_can_hold(mgv, monkeypatch):
    columns = {"question": Q[0], "code": "_x0041_", "born": datetime.date(1850, 1, 2), "long": "😀" * 20_000}
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist([columns]), "in.parquet")
    assert "1 cells were cut" in mgv("run in.parquet --out out.xlsx --controller single").err
    _, code, born, long = (cell.value for cell in openpyxl.load_workbook("out.xlsx").active[2][:4])
    assert (code, born, long) == ("_x005F_x0041_", "1850-01-02", "😀" * 16_383)
    assert next(read_problems("out.xlsx", template="{code}")).question == "_x0041_"
    monkeypatch.setitem(LIMITS, "columns", 24)
    save("in.csv", [["question", *(f"c{at}" for at in range(20))], [Q[0]]])
    assert "room for" in mgv("run in.csv --out wide.xlsx", status=2).err


def test_a_row_of_totals_stays_in_the_table(mgv):
    save("in.csv", [["question", "points"], [Q[0], 2], ["Total", 2]])
    mgv(RUN)
    assert (column("points"), column("answer")) == (["2", "2"], ["8", ""])
