"""The Monitor's glance at the answer, and what the feeling of knowing decides."""

import math
import re
from dataclasses import replace

import pytest

from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Abilities, Token
from mgv_llm.errors import BackendError
from mgv_llm.monitor.monitor import Monitor
from tests.control.loops.scenes import QUESTION, RIGHT, config, solve
from tests.fakes import guesser, solve_all, solver_for, sums, unlabelled

CHOICE = "Which is a fruit?\nA) kale\nB) plum\nC) leek\nD) yam"
STRATEGIES = {
    "plain": {"prior_success": 0.8, "prior_tokens": 100},
    "bare": {"method": "recall", "prior_success": 0.4},
}
SETTINGS = config(
    STRATEGIES, monitor={"probe_tokens": 8, "reorder_options": False}, cost={"token_price": None}
)


def glancing(bare, worked=RIGHT, alternatives=(), abilities=None, **options):
    """A frozen solver whose bare answer is `bare`, as text or as (text, log-probability of each token)."""
    solver = solver_for(
        lambda r: bare if r.prompt.system == "bare" else worked,
        SETTINGS,
        abilities=abilities,
        learn=False,
        **options,
    )
    solver.backend.alternatives = lambda _: tuple((text, math.log(chance)) for text, chance in alternatives)
    return solver


def glance_of(result):
    return result.trace.witnesses[0]


def odds_of(result):
    return math.exp(math.sinh(glance_of(result).signals.sureness))


def test_among_options_one_token_shows_the_whole_distribution():
    spread = [(" The", 0.4), (" B", 0.3), ("B", 0.1), (" A", 0.15), (" D", 0.05)]
    solver = glancing(" The plum.", "The answer is B.", spread)
    result, first = solve(solver, question=CHOICE), solver.backend.requests[0]
    assert (first.max_tokens, first.prompt.opening) == (1, "The answer is")
    assert (glance_of(result).answer, odds_of(result)) == ("B", pytest.approx(0.4 / 0.2, rel=1e-4))


def test_probability_that_a_server_does_not_list_counts_against_the_answer():
    result = solve(glancing(" B.", "The answer is B.", [(" B", 0.75)]), question=CHOICE)
    assert odds_of(result) == pytest.approx(3, rel=1e-4)


def test_yes_and_true_are_one_answer():
    spread = [(" no", 0.4), (" Yes", 0.35), (" true", 0.25)]
    result = solve(glancing(" no", "The answer is yes.", spread), question="Is 7 odd? Yes or no?")
    assert (glance_of(result).answer.lower(), odds_of(result)) == ("yes", pytest.approx(1.5, rel=1e-4))


def test_a_model_that_writes_something_else_first_is_carried_on_to_its_label():
    def script(request):
        return "The answer is option B" if request.prompt.system == "bare" else "The answer is B."

    assert glance_of(solve(solver_for(script, SETTINGS, learn=False), question=CHOICE)).answer == "B"


@pytest.mark.parametrize(
    ("bare", "continues", "tokens"),
    [(" 17 pens in all.", True, 1), ("The answer is 17.", False, 1), (" 12 + 5 = 17.", True, 3)],
)
def test_a_value_is_as_sure_as_the_words_that_lead_up_to_its_end(bare, continues, tokens):
    result = solve(glancing((bare, math.log(0.5)), abilities=Abilities(hidden=False, continues=continues)))
    assert odds_of(result) == pytest.approx(1 / (2**tokens - 1), rel=1e-4)


def test_a_sure_glance_is_given_at_once_and_an_unsure_one_leads_to_reasoning():
    sure, unsure = (solve(glancing((" 17.", logprob))) for logprob in (-1e-7, -1.0))
    assert (sure.strategy, sure.attempts, sure.tokens.generated, sure.trace.stop) == (
        "bare",
        1,
        1,
        "threshold",
    )
    assert (unsure.strategy, unsure.trace.glance.answer) == ("plain", "17")
    felt, doubted = (each.trace.cycles[0].feeling for each in (sure, unsure))
    assert felt.knowing > 0.9 > 0.5 > doubted.knowing and felt.difficulty < doubted.difficulty


@pytest.mark.parametrize("counter", [{"fok_plus": 0.01}, {"fok_minus": 5.0}])
def test_either_counter_of_the_feeling_of_knowing_can_flip_that_decision(counter, monkeypatch):
    felt = Monitor.feeling
    monkeypatch.setattr(Monitor, "feeling", lambda *given: replace(felt(*given), **counter))
    assert solve(glancing((" 17.", -1e-7))).strategy == "plain"


def test_a_users_check_can_stop_a_sure_glance_from_being_given():
    checks = {"not_7": lambda question, solution, answer: float(answer != "7")}
    bare = " 7.", -2e-4
    assert [solve(glancing(bare, checks=own)).trace.attempts[0].strategy for own in ({}, checks)] == [
        "bare",
        "plain",
    ]


def test_without_probabilities_a_bare_answer_that_agrees_spares_the_second_opinion():
    plain = Abilities(logprobs=None, hidden=False)
    agreeing, other = (solve(glancing(bare, abilities=plain)) for bare in (" 17.", " 19."))
    assert (agreeing.attempts, other.attempts) == (1, 2)
    assert agreeing.trace.glance.signals.sureness is None


@pytest.mark.parametrize(("skill", "kept"), [(0.9, True), (0.0, False)])
def test_without_probabilities_the_store_learns_whether_a_bare_answer_pays(skill, kept):
    worked = guesser(lambda _: 0.9)
    bare = guesser(lambda _: skill)

    def script(request):
        return " " + bare(request)[0].split()[-1] if request.prompt.system == "bare" else worked(request)

    solver = solver_for(script, SETTINGS, abilities=Abilities(logprobs=None, hidden=False))
    solve_all(solver, unlabelled(sums(40)))
    later = Solver(solver.backend, solver.knowledge.store, SETTINGS, AgentOptions(learn=False))
    assert (glance_of(solve(later)).strategy == "bare") == kept


def test_the_store_learns_that_reasoning_overturns_a_sure_glance():
    worked = guesser(lambda _: 0.95)

    def script(request):
        wrong = f" {len(request.prompt.message) * 1000 + sum(map(ord, request.prompt.message))}."
        return (wrong, -1e-5) if request.prompt.system == "bare" else worked(request)

    solver = solver_for(script, SETTINGS, learn=False)
    assert solve(solver).strategy == "bare"
    solver = solver_for(script, SETTINGS)
    solve_all(solver, unlabelled(sums(40)))
    later = Solver(solver.backend, solver.knowledge.store, SETTINGS, AgentOptions(learn=False))
    assert solve(later).answer == "17"


def test_reasoning_that_only_repeats_an_unsure_glance_earns_little_trust_and_is_soon_skipped():
    def favourite(request):
        return "ABCD"[int(request.prompt.message.split()[1]) % 4]

    def spread(request):
        chance = 0.35 + 0.02 * (int(request.prompt.message.split()[1]) % 11)
        return [(f" {x}", math.log(chance if x == favourite(request) else (1 - chance) / 3)) for x in "ABCD"]

    solver = solver_for(lambda r: f"By rule {r.seed}. The answer is {favourite(r)}.", SETTINGS)
    solver.backend.alternatives = spread
    later = solve_all(solver, [f"Riddle {n} asks this. {CHOICE}" for n in range(100)])[-40:]
    assert max(each.confidence for each in later) < 0.7
    assert sum(each.strategy == "bare" for each in later) > 8


def test_an_unsure_glance_that_agrees_does_not_count_against_an_attempt():
    agreeing, silent = (solve(glancing((bare, -3.0))).trace.cycles[0] for bare in (" 17.", " unclear to me"))
    assert agreeing.confidence >= silent.confidence


def test_a_glance_that_runs_out_of_room_is_no_witness():
    assert (
        solve(glancing((" so 12 and then 5 and then some more makes 17.", -1e-7))).trace.glance.answer is None
    )


def test_a_strategy_whose_glance_ran_out_of_room_can_still_make_an_attempt():
    settings = config({"bare": STRATEGIES["bare"]}, monitor={"probe_tokens": 2})
    assert solve(solver_for(lambda _: RIGHT, settings)).answer == "17"


def test_a_refused_glance_does_not_fail_the_problem():
    assert solve(glancing(BackendError("not supported")), question=QUESTION).answer == "17"


def test_a_model_that_cannot_stop_thinking_is_not_glanced_at():
    solver = glancing(" 17.", abilities=Abilities(hidden=False, thinks=True, skips_thinking=False))
    solve(solver)
    assert {each.prompt.system for each in solver.backend.requests} == {"plain"}


@pytest.mark.parametrize(
    "bare",
    [" 17. \nSo", " 17. To see why, " + "add them and " * 20, " 17\n\nShe adds 12 and 5, " + "and so " * 20],
)
def test_a_glance_that_goes_on_after_its_answer_is_kept(bare):
    glance = glance_of(solve(glancing((bare, math.log(0.5)))))
    assert (glance.answer, math.sinh(glance.signals.sureness)) == ("17", pytest.approx(0, abs=1e-4))


def test_entropy_flips_whether_a_glance_stands(monkeypatch):
    assert solve(glancing((" 17.", -1e-7))).strategy == "bare"
    monkeypatch.setattr(Token, "from_top", lambda text, logprob, *_: Token(text, logprob, 30.0, 1, 1, 1))
    assert solve(glancing((" 17.", -1e-7))).strategy == "plain"


def test_a_label_has_its_whole_probability_where_labels_share_their_first_token():
    tree = {
        "": [(" card", 0.6), (" refund", 0.4)],
        " card": [("_lost", 0.5), ("_fee", 0.5)],
    }
    settings = load_config(SETTINGS, {"task": {"choices": ["card_lost", "card_fee", "refund"]}})
    solver = solver_for(lambda _: " card", settings, learn=False)
    solver.backend.alternatives = lambda r: tuple(
        (text, math.log(chance)) for text, chance in tree[r.prompt.opening.removeprefix("The answer is")]
    )
    result = solve(solver, question="Where is my money?")
    assert (glance_of(result).answer, odds_of(result)) == ("refund", pytest.approx(0.4 / 0.6, rel=1e-4))
    assert solver.backend.requests[0].prompt.message.endswith("refund.\n\nWhere is my money?")


@pytest.mark.parametrize(
    ("pick", "answer", "is_trusted"), [(r"(A)\)", "A", False), (r"(\w)\) plum", "B", True)]
)
def test_a_pick_that_goes_by_its_place_earns_little_confidence(pick, answer, is_trusted):
    def letter(request):
        return re.search(pick, request.prompt.message)[1]

    solver = solver_for(
        lambda r: (f"By {r.seed} it is clear. The answer is {letter(r)}.", -1e-4), learn=False
    )
    solver.backend.alternatives = lambda request: ((f" {letter(request)}", -1e-6),)
    result = solve(solver, question=CHOICE)
    assert glance_of(result).answer == answer
    assert result.confidence > 0.85 if is_trusted else result.confidence < 0.5
