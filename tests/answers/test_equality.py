import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.answers import answers_equal, clean_gold, format_number, symbolic, to_number


@pytest.mark.parametrize(
    ("answer", "gold"),
    [
        ("$64.00", "64"),
        ("12,500", 12500),
        ("17", 17.0),
        ("0.00001", 1e-5),
        ("0.25", r"\frac{1}{4}"),
        (r"3\sqrt{3}", r"\sqrt{27}"),
        (r"\frac{\pi}{2}", r"0.5\pi"),
        ("(D)", "D"),
        ("4:00 P.M.", "4 pm"),
        ("NO", "no"),
        ("the Nile", "Nile"),
        ("8 apples", "8"),
        ("40%", "40"),
        ("40%", "0.4"),
        ("0.7999999999999999", "0.8"),
        ("2/3", 0.6666666667),
        ("10/3", 3.33333),
        ("0.333333333333", 0.3333333333333333),
    ],
)
def test_equal(answer, gold):
    assert answers_equal(answer, gold)
    assert answers_equal(str(gold), answer)


@pytest.mark.parametrize(
    ("answer", "gold"),
    [
        ("2", r"2 - \sqrt{3}"),
        (r"\frac{1}{3^{80}}", r"\frac{1}{3^{81}}"),
        ("7^{8^{9^9}}", "1"),
        ("24", "24.5"),
        ("5000001", "5000000"),
        ("100000000000000000001", "100000000000000000000"),
        ("-6", "6"),
        ("0.33", "1/3"),
        ("0.666666", "2/3"),
        ("0.0000001", "0.00000012"),
        ("123456.7", "123456.74"),
        ("40%", "0.4%"),
        ("3 or 4", "3"),
        ("2 million", "2"),
        ("4 pm", "4 am"),
        ("3:30", "1:10"),
        ("11_2", "11_3"),
        ("listen", "silent"),
        ("", ""),
        (None, "None"),
    ],
)
def test_unequal(answer, gold):
    assert not answers_equal(answer, gold)


def test_algebra_from_threads_survives_a_comparison_that_never_ends(monkeypatch):
    symbolic._stop()
    with monkeypatch.context() as patch:
        patch.setattr(symbolic, "CPU_SECONDS", 0.2)
        assert not answers_equal("x + 9^{9^{9^9}}", "x + 1")
    assert symbolic._worker is None
    pairs = [("(y-1)(y+1)", "y^2-1"), ("2y", "2"), ("(1, 2)", "(2, 1)"), ("(0.5, 2)", r"(\frac12, 2)")]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda pair: answers_equal(*pair), pairs)) == [True, False, False, True]


def test_a_worker_that_stays_silent_is_killed():
    command = [sys.executable, "-c", "import signal; signal.pause()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as worker:
        assert symbolic._exchange(worker, "[]\n", 0.01) == ""
    assert worker.returncode != 0


def test_the_caller_never_imports_sympy_and_the_worker_ends_with_it():
    # The worker inherits no pipe of ours, so hand it one: run() returns only when both have ended.
    program = """
import os, subprocess, sys
subprocess.DEVNULL = 2
from mgv_llm.answers import answers_equal
print(answers_equal("a+b", "b+a"), "sympy" in sys.modules, flush=True)
os._exit(0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == ["True", "False"]


@pytest.mark.parametrize(
    ("text", "gold"),
    [
        ("2 * 600 = <<2*600=1200>>1200\n#### 1,200", "1200"),
        (r"So it is $\boxed{\sqrt{2}}$.", r"\sqrt{2}"),
        ("6 (plums)", "6"),
        ("51.0", "51"),
        ("(E)", "E"),
        (r"1 - \sqrt{5}", r"1 - \sqrt{5}"),
        ("World War 2", "World War 2"),
        ("3, 5", "3, 5"),
    ],
)
def test_clean_gold(text, gold):
    assert clean_gold(text) == gold


def test_numbers_to_and_from_text():
    assert to_number("-1 1/2") == Fraction(-3, 2)
    assert [to_number(text) for text in ("1/0", "1e999999999", "nan", "2x", "9" * 5000)] == [None] * 5
    assert format_number(Fraction(2, 3)) == "0.666666666667"
    assert format_number(Fraction(1, 10**8)) == "0.00000001"
    assert format_number(Fraction(10**20)) == "1" + "0" * 20


@given(st.integers(-(10**6), 10**6), st.integers(1, 999))
def test_a_formatted_fraction_equals_itself_and_not_its_neighbour(top, bottom):
    decimal = format_number(Fraction(top, bottom))
    assert answers_equal(decimal, f"{top}/{bottom}")
    assert not answers_equal(decimal, f"{top + 1}/{bottom}")


@given(st.integers(), st.integers())
def test_integers_are_equal_only_when_identical(first, second):
    assert answers_equal(f"{first:,}", second) == (first == second)
