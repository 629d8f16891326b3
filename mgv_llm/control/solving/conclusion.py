"""Turns a finished loop into a result: the answer, whether it is withheld, and what a label would change."""

from dataclasses import dataclass, replace

from mgv_llm.backends.larger import LargerModel
from mgv_llm.control.loops import BASELINES
from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.control.solving.certifier import Assurance
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import LargerShare, Result, Trace
from mgv_llm.digest import digest
from mgv_llm.errors import BackendError
from mgv_llm.knowledge.pools import TRAIN, task_key
from mgv_llm.monitor.monitor import difficulty_of


@dataclass(frozen=True, slots=True)
class Provenance:
    """Who answered, and under what promise."""

    model: str
    controller: str
    fingerprint: str  # of the policy in force
    assurance: Assurance
    run: str

    @property
    def is_raw(self) -> bool:
        """Whether the confidence is a baseline's own score."""
        return self.controller in BASELINES


def conclude(
    problem: Problem, state: LoopState, ending: Ending | BackendError, provenance: Provenance
) -> Result:
    """The result, graded only now that it is final."""
    certificate = provenance.assurance.certificate
    threshold = certificate.threshold if certificate else None
    trace = Trace(
        state.monitor.cues,
        tuple(state.cycles),
        risk_threshold=threshold,
        explored=state.context.runs_to_limit,
        glance=state.verifier.glance,
        kind=state.context.task.form.kind,
        form=state.context.task.answer_form,
        task=state.context.config.task.name,
        instructions=state.context.config.task.instructions,
        descriptions=state.context.config.task.descriptions,
        lapse=None if provenance.is_raw and not certificate else provenance.assurance.lapse,
        run=provenance.run if certificate else None,
        endings=dict(state.context.endings),
    )
    confidence, withheld = 0.0, False
    if isinstance(ending, BackendError):
        trace = replace(trace, why=str(ending), retry=ending.passing)
    else:
        last = state.cycles[-1] if state.cycles else None
        answer, confidence = (last.answer, last.confidence) if last else (None, 0.0)
        why, withheld = ending.why, ending.omit
        if certificate and (threshold is None or confidence < threshold):
            why, withheld = f"{why} {certificate.explanation}", True
        lesson = _lesson(state, ending, provenance)
        trace = replace(trace, answer=answer, stop=ending.reason, why=why, lesson=lesson)
    attempts = trace.attempts
    behind_answer = [each for each in (*attempts, *trace.witnesses) if each.answer == trace.answer]
    proposal = None if isinstance(ending, BackendError) else state.verifier.proposal_chance
    if proposal and trace.answer is not None and not certificate:
        # The proposal is a witness for or against our own answer too, so the two chances must fit together.
        agrees = state.verifier.agrees_with_proposal
        confidence = round(max(confidence, proposal) if agrees else min(confidence, 1 - proposal), 6)
    texts, owner = [attempt.text for attempt in attempts], task_key(provenance.model, trace.task)
    result = Result(
        id=problem.id,
        question=problem.question,
        answer=None if withheld else trace.answer,
        confidence=confidence,
        calibrated=provenance.assurance.calibrated and not (provenance.is_raw or proposal),
        abstained=withheld,
        correct=None,
        difficulty=difficulty_of(trace),
        strategy=(behind_answer or attempts)[0].strategy if attempts else None,
        attempts=len(attempts),
        tokens=state.context.spent,
        gold=None,
        model=provenance.model,
        controller=provenance.controller,
        episode=digest(owner, provenance.controller, problem.question, trace.lesson, texts),
        trace=trace,
        error=str(ending) if isinstance(ending, BackendError) else None,
        proposed=problem.proposed,
        columns=dict(problem.columns),
        proposed_confidence=None if proposal is None else round(proposal, 6),
    )
    return result if problem.gold is None else labelled(result, problem.gold, problem.aliases)


def share_of(larger: LargerModel, tokens: Tokens) -> LargerShare:
    counts = tokens.generated, tokens.prompt, tokens.prompt_cached
    cost = round(larger.prices.cost(*counts), 10) if larger.prices else None
    return LargerShare(larger.name, tokens, round(larger.price_ratio, 6), cost)


def _lesson(state: LoopState, ending: Ending, provenance: Provenance) -> str | None:
    budgeted = state.context.shared_budget is not None
    if provenance.is_raw or provenance.assurance.certificate:
        # A withheld answer, or one given under a budget, is not typical of the answers that a bound covers.
        return None if ending.omit or budgeted else provenance.fingerprint
    # An episode that had no room to finish an attempt says nothing about the problem.
    starved = budgeted and all(attempt.finish == "length" for attempt in state.attempts)
    return TRAIN if state.attempts and not starved else None
