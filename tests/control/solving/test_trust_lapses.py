"""Calibration and a bound on risk hold only for problems like the labelled ones."""

import random
import re
import shutil

import pytest

from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.runs.summary import Summary
from mgv_llm.knowledge.store import Store
from tests.control.loops.scenes import config
from tests.fakes import solve_all, solver_for, unlabelled

SETTINGS = config(generation={"max_attempts": 1})


def additions(seed, count, largest=99, story=""):
    chance = random.Random(seed)
    pairs = [(chance.randint(largest // 9, largest), chance.randint(10, 99)) for _ in range(count)]
    return [
        Problem(
            f"{story}Ana ({seed}{'abcdefghij'[n % 10]}) has {a} pens and buys {b} more. How many now?",
            str(a + b),
            n,
        )
        for n, (a, b) in enumerate(pairs)
    ]


def script(request):
    """Right on small sums, except for one in twenty, and wrong on anything else."""
    numbers = [*map(int, re.findall(r"\d+", request.prompt.message))]
    if len(numbers) != 2:
        return "The answer is yes."
    return f"The answer is {sum(numbers) + (max(numbers) > 99 or sum(numbers) % 20 == 0)}."


def run(store, problems, **options):
    return solve_all(solver_for(script, SETTINGS, store, **options), problems)


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    """A store that is calibrated on small sums, and that certifies a risk of 0.2 on them."""
    path = tmp_path_factory.mktemp("taught") / "k.db"
    run(path, additions("a", 100))
    run(path, additions("b", 100), max_risk=0.2)
    return path


@pytest.fixture
def store(taught, tmp_path):
    return shutil.copy(taught, tmp_path / "k.db")


def summary_of(results):
    summary = Summary()
    for result in results:
        summary.add(result)
    return " ".join(summary.report(1.0).split())


def test_both_hold_for_more_of_the_same(store):
    results = run(store, additions("c", 300), max_risk=0.2, learn=False)
    assert all(each.calibrated and not each.abstained and each.trace.lapse is None for each in results)


@pytest.mark.parametrize(
    ("problems", "reason"),
    [
        ([Problem(f"Is a {'very ' * (n % 3)}big gnu called {'x' * n} shy?") for n in range(20)], "yes or no"),
        (unlabelled(additions("c", 20, largest=10**6)), "the size of the questions' numbers"),
        (
            unlabelled(additions("c", 20, story="It was a long day at the shop. " * 9)),
            "the length of the questions",
        ),
    ],
)
def test_both_lapse_for_other_problems_and_say_why(store, problems, reason, caplog):
    results = run(store, problems, max_risk=0.2, learn=False)
    assert all(each.abstained and not each.calibrated and reason in each.trace.why for each in results)
    assert reason in caplog.text and reason in summary_of(results)


def test_a_shift_too_small_to_see_in_one_problem_is_seen_in_a_run(store):
    problems = unlabelled(additions("c", 60, story="Now, at the shop, on one day, "))
    assert run(store, problems[:1], learn=False)[0].calibrated
    assert not any(each.calibrated for each in run(store, problems, learn=False)[12:])


def test_both_lapse_when_the_runs_own_gold_contradicts_them(store):
    problems = [Problem(each.question, "0", each.id) for each in additions("c", 40)]
    results = run(store, problems, max_risk=0.2, learn=False)
    assert all(each.abstained and "more errors" in each.trace.why for each in results[10:])
    assert all(each.answer is None for each in results)
    results = run(store, problems, learn=False)
    assert not any(each.calibrated for each in results)
    assert "own labels contradict its confidence" in summary_of(results)


def test_an_overlapping_run_clears_no_evidence(store):
    solver = solver_for(script, SETTINGS, store, max_risk=0.2, learn=False)
    wrong = [Problem(each.question, "0", each.id) for each in additions("c", 10)]
    stream = solver.stream([*wrong, *unlabelled(additions("d", 90))], "mgv")
    begun = [next(stream) for _ in range(70)]
    assert not any(each.abstained for each in solve_all(solver, unlabelled(additions("e", 2))))
    assert [each.abstained for _, each in [*begun, *stream]] == [True] * 100


def test_an_unlabelled_summary_says_what_confidence_cannot_see():
    told = summary_of(run(":memory:", unlabelled(additions("a", 3))))
    assert "cannot see a mistake" in told and "--ask 10" in told
    assert "cannot see" not in summary_of(run(":memory:", additions("a", 3)))


def certificate(store):
    return solver_for(script, SETTINGS, store, max_risk=0.2, learn=False).singles.certifier.certificate(
        "mgv", 0.2
    )


def test_labels_on_part_of_a_run_certify_nothing_until_the_rest_have_theirs(tmp_path):
    path, problems = tmp_path / "k.db", additions("b", 100)
    results = run(path, unlabelled(problems), max_risk=0.2)
    graded = [labelled(result, problem.gold) for result, problem in zip(results, problems, strict=True)]
    Store(path).relabel(each for each in graded if each.trace.right)
    assert certificate(path).threshold is None and "only partly labelled" in certificate(path).explanation
    Store(path).relabel(each for each in graded if not each.trace.right)
    assert certificate(path).threshold is not None


def test_solving_the_right_ones_again_with_gold_certifies_nothing(tmp_path):
    path, problems = tmp_path / "k.db", additions("b", 100)
    results = run(path, unlabelled(problems), max_risk=0.2)
    run(
        path,
        [p for p, each in zip(problems, results, strict=True) if each.trace.answer == p.gold][1:],
        max_risk=0.2,
    )
    assert certificate(path).threshold is None


def test_a_kind_whose_own_labels_contradict_the_bound_is_withheld(tmp_path):
    def riddles(count, start=0):
        return [
            Problem(f"Is a gnu called {'xyz'[n % 3]}{'abcdefghi'[n // 3]} shy?", "no", -n)
            for n in range(start, count)
        ]

    run(tmp_path / "k.db", [*additions("b", 200), *riddles(12)], max_risk=0.2)
    riddle, addition = run(
        tmp_path / "k.db", unlabelled([*riddles(13, 12), *additions("c", 1)]), max_risk=0.2
    )
    assert riddle.abstained and "had more errors" in riddle.trace.why and not addition.abstained


def test_calibration_returns_once_later_labels_bear_it_out(store):
    solver = solver_for(script, SETTINGS, store, learn=False)
    problems = [*(Problem(each.question, "0") for each in additions("c", 4)), *additions("d", 100)]
    flags = [solve_all(solver, [each])[0].calibrated for each in problems]
    assert flags[0] and not flags[4] and flags[-1]


def test_a_file_with_gold_for_only_some_problems_certifies_nothing(tmp_path):
    problems = additions("b", 100)
    run(tmp_path / "k.db", [*problems[:90], *unlabelled(problems[90:])], max_risk=0.2)
    assert certificate(tmp_path / "k.db").threshold is None


def test_a_later_unlabelled_run_leaves_the_certificate_standing(store):
    run(store, unlabelled([*additions("b", 1), *additions("c", 10)]), max_risk=0.2)
    assert certificate(store).threshold is not None


def test_an_edit_to_a_check_makes_another_policy():
    def before(review):
        return 1.0

    def after(review):
        return 0.0

    solvers = [solver_for(script, SETTINGS, checks={"mine": each}) for each in (before, before, after)]
    first, same, edited = (each.singles.certifier.fingerprint("mgv") for each in solvers)
    assert first == same != edited
