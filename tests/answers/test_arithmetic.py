from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.answers.arithmetic import NotArithmetic, equations_in, evaluate, trailing_expression


@pytest.mark.parametrize(
    ("program", "value"),
    [
        ("0.1 + 0.2", "3/10"),
        ("2 + 3 × 4 ÷ 8", "7/2"),
        ("3 x 4x2", "24"),
        ("-2^2 + 2**-1", "-7/2"),
        ("17 // 5 + 17 % 5", "5"),
        ("$1,200.50 * 20%", "240.1"),
        ("50% - 1", "-1/2"),
        ("2(3 + 04)", "14"),
        ("1 1/2 * 4", "6"),
        ("sqrt(9/4) + 27^(1/3) + sqrt(0)", "9/2"),
        ("sqrt(1/9) + (-8)^(1/3) + (-8)^(-2/3)", "-17/12"),
        ("gcd(120,180) + lcm(4, 6) + max(1,000, 5)", "1072"),
        ("round(2.5) + round(1.234, 2) + floor(-0.5) + math.ceil(0.5) + abs(-1) + min(2, 3)", "7.23"),
        ("factorial(5) / comb(5, 2)", "12"),
        ("x = 3  # bags\n  x2 = x * 4\nx2 += 1\nprint(x2)", "13"),
        ("box2x3 = 2\ntotal = box2x3 + 1", "3"),
    ],
)
def test_evaluates(program, value):
    assert evaluate(program) == Fraction(value)


@pytest.mark.parametrize(
    "program",
    [
        *[
            "",
            "3 +",
            "3 4",
            "1.2.3",
            "y + 1",
            "1/0",
            "0^-1",
            "sqrt(-1)",
            "gcd(1.5, 2)",
            "abs(1, 2)",
            "True",
            "1j",
        ],
        *["import math", "'a' * 3", "(1).real", "len(3)", "[1]", "1 if 2 else 3", "3 = 4", "_0 + 1"],
        *["9^9^9^9", "1e999999999", "factorial(10^9)", "comb(10^9, 10^8)", "round(1, 10^9)", "0^-0.5"],
        pytest.param("(" * 1000 + "1" + ")" * 1000, id="nested"),
        pytest.param("-" * 3000 + "1", id="signs"),
        pytest.param("1+" * 5000 + "1", id="long"),
        pytest.param("a = 99\n" + "a = a * a\n" * 50, id="squaring"),
        pytest.param("1+" * 1999 + "1", id="deep"),
    ],
)
def test_refuses(program):
    with pytest.raises(NotArithmetic):
        evaluate(program)


@pytest.mark.parametrize(
    ("text", "expression"),
    [
        ("She has 3 apples + 4 apples =", "3 + 4"),
        ("Step 2: (5 - 1) * $2.50 = ", "(5 - 1) * 2.50"),
        ("So 1 + 1 = 2. Then 60 miles/hour x 2 hours =", "60 * 2"),
        ("It is 20% of 50 =", "20% * 50"),
        ("So 12 x 1 and 1/4 =", "12 * 1 1/4"),
        ("- 8 / 2 =", "8 / 2"),
        ("3 + 4 + =", None),
        ("On day 2 5 + 6 =", "5 + 6"),
        ("That is <<9-2=", "9-2"),
        (r"\(3 \times 4 =", "3 * 4"),
        *[
            (text, None)
            for text in [
                "x + 3 =",
                "x - 3 + 4 =",
                "2y + 3 + 4 =",
                "3:30 + 1 =",
                "It is 7 =",
                "3 + 4",
                "3 + 4 + =",
            ]
        ],
    ],
)
def test_trailing_expression(text, expression):
    assert trailing_expression(text) == expression


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("She has 3 + 4 = $<<3+4=7>>7 now.", [("3 + 4", "7", True)]),
        ("First 2 * 3 = 6 eggs, then 6 - 1 = 4.", [("2 * 3", "6", True), ("6 - 1", "4", False)]),
        ("2 * 3 + 4 = 6 + 4 = 10", [("2 * 3 + 4", "10", True), ("6 + 4", "10", True)]),
        ("2 / 3 = 0.67 but 2 / 3 = 0.60", [("2 / 3", "0.67", True), ("2 / 3", "0.6", False)]),
        ("1/2 + 1/4 = 3/4 of it", [("1/2 + 1/4", "3/4", True)]),
        ("5 / 20 = 25%", [("5 / 20", "25", True)]),
        ("x + 3 = 7, and 2 + 4 = 3y, and 1 / 0 = 5, and 2 + 4 = 3 * y", []),
    ],
)
def test_equations(text, found):
    expected = [(expression, Fraction(stated), right) for expression, stated, right in found]
    assert [(each.expression, each.stated, each.right) for each in equations_in(text)] == expected


def combine(parts):
    (left, a), sign, (right, b) = parts
    return f"({left} {sign} {right})", {"+": a + b, "-": a - b, "*": a * b}[sign]


EXPRESSIONS = st.recursive(
    st.integers(0, 10**6).map(lambda cents: (f"{cents // 100:,}.{cents % 100:02}", Fraction(cents, 100))),
    lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map(combine),
    max_leaves=12,
)


@given(EXPRESSIONS)
def test_expressions_are_exact(case):
    text, value = case
    assert evaluate(text) == value
    assert evaluate(trailing_expression(f"So we get {text} + 1 =")) == value + 1


@given(st.text("0123456789+-*/^%().,=xe$<> \n") | st.text(st.characters(exclude_categories=["Cs"])))
def test_any_text_gives_a_number_or_a_refusal(text):
    with suppress(NotArithmetic):
        assert isinstance(evaluate(text), Fraction)
    for equation in equations_in(text):
        assert isinstance(evaluate(equation.expression), Fraction)


def test_a_sentence_that_starts_with_a_number_is_no_link_of_the_chain_before_it():
    found = equations_in("12 + 5 = 17. 17 + 5 = 23")
    assert [(each.stated, each.right) for each in found] == [(17, True), (23, False)]


@pytest.mark.parametrize(
    ("working", "verdicts"),
    [
        (r"\[ \text{Cost} = 3 \, \text{pens} \times \$1.50 = \$4.50 \]", [True]),
        (r"$\frac{3}{4} \times 1{,}200 = \boxed{800}$", [False]),
        (r"\( \dfrac{\frac{1}{2}}{4} = \frac{1}{8} \) and \( 2^{10} = 1000 \)", [True, False]),
        (r"\[ 2\frac{1}{2} \cdot 4 = 10 \]", [True]),
        (r"\[ 20\% \times \left(30 + 20\right) = 10 \]", [True]),
        (
            r"\[ \text{Volume} = 25 \times 14 \times 4 \]" "\n" r"\[ \text{Volume} = 1200 \text{ ft}^3 \]",
            [False],
        ),
        (r"\begin{align*} t &= 6 \times 7 + 1 \\ &= 42 + 1 \\ &= 43 \end{align*}", [True, True]),
        ("total = 5 + 4\ntotal = 9 + 3\ntotal = 12", [True]),
        (r"\[ \text{Ann} = 5 + 4 \]" "\n" r"\[ \text{Bob} = 7 \]", []),
        (r"\[ \frac{21x}{6} = 19 \]", []),
    ],
)
def test_working_in_latex_or_over_several_lines_is_checked(working, verdicts):
    assert [equation.right for equation in equations_in(working)] == verdicts


@pytest.mark.parametrize(
    "working",
    [
        "2 km + 500 m = 2.5 km",
        r"\( 2 \text{ hours} + 30 \text{ minutes} = 150 \text{ minutes} \)",
        "60 km/h * 30 minutes = 30 km",
        "$2 + 50 cents = $2.50",
        "$1 / 2 = 50 cents",
        "3 * 20 = 1 hour",
        "100 / 60 = 1 hour 40 minutes",
        "7 + 8 = 3 (mod 12)",
        r"$5 \cdot 5 = 4 \pmod{7}$",
        "In binary, 101 + 11 = 1000",
        "10 / 3 = 4 buses, rounded up",
        "17 / 6 = 2 remainder 5",
        "10 + 5 = 3 pm",
    ],
)
def test_a_sum_that_may_hold_in_another_sense_gets_no_verdict(working):
    assert equations_in(working) == []


@pytest.mark.parametrize(
    "working",
    ["2 km + 5 km = 8 km", "60 km/h * 2 hours = 100 km", "$4 / 2 = 3 dollars", "10 / 3 = 5, rounded up"],
)
def test_units_do_not_excuse_a_slip(working):
    assert [each.right for each in equations_in(working)] == [False]


def test_the_calculator_does_not_add_different_units():
    assert trailing_expression("So 2 km + 500 m =") is None


def test_a_program_is_run_afresh_each_time():
    assert [evaluate(f"n = {n}\nn += 1\nn * 2") for n in (1, -4, 1)] == [4, -6, 4]
