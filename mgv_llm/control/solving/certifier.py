"""What may be claimed of an answer: that its confidence is calibrated, and that its risk is bounded."""

import inspect
import logging
from collections import deque
from dataclasses import dataclass, replace

from mgv_llm.backends.notices import Notices
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.behaviour import Behaviour, Usual
from mgv_llm.core.records.extensions import Scorer
from mgv_llm.core.records.policy import Scope
from mgv_llm.core.records.result import Episode, Result
from mgv_llm.digest import digest
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.knowledge.pools import TRAIN
from mgv_llm.verify.quality import contradicts_confidence, contradicts_risk
from mgv_llm.verify.risk import Certificate, certify
from mgv_llm.verify.scope import KIND_NAMES, LEAST_OF_A_KIND, Described, change_of_mix, departure, scope_of

log = logging.getLogger(__name__)
RECENT = 200  # problems
_CALIBRATES_A_KIND = 30  # labels
_CONTRADICTED = "this run's own labels contradict its confidence"
_TOO_RISKY = "this run's own labels show more errors than it allows"
_CHANGED = "the model is less sure, or agrees with itself less often, than on the labelled problems"
_MOST_USUAL = 300  # labelled problems that show how the model used to behave


@dataclass(frozen=True, slots=True)
class Assurance:
    calibrated: bool
    certificate: Certificate | None  # None unless a maximum risk is set
    lapse: str | None = None  # why a claim that the labels support does not hold for this problem


@dataclass(frozen=True, slots=True)
class _Issued:
    certificate: Certificate
    scope: Scope
    too_risky: set[str]  # kinds of task whose own labels contradict the bound, although all together meet it


class Certifier:
    """One run's claims. They rest on labelled problems, so it watches whether the run is like those."""

    def __init__(self, knowledge: Knowledge, options: AgentOptions) -> None:
        self.knowledge, self._options = knowledge, options
        self._own_code = sorted(
            (name, _source_of(each)) for name, each in {**options.checks, **options.signals}.items()
        )
        self._issued: dict[str, _Issued] = {}
        self._usual: dict[str, Usual] = {}  # for the latest fingerprint
        self._recent: deque[Described] = deque(maxlen=RECENT)
        # The confidence and the truth of labelled answers that were called calibrated, or were certified.
        self._calibrated: deque[tuple[float, bool]] = deque(maxlen=RECENT)
        self._certified: deque[bool] = deque(maxlen=RECENT)
        self._is_contradicted = self._is_too_risky = False
        self._behaviour, self._notices = Behaviour(), Notices()

    def fingerprint(self, controller: str) -> str:
        """Labels are evidence only about the policy under which their answers were given."""
        return digest(self.knowledge.fingerprint, controller, self._own_code)

    def renew(self) -> None:
        """Consult the store's labels again. What this run has shown still stands."""
        self._issued, self._usual = {}, {}

    def expect(self, episode: Episode) -> None:
        """Count a problem as it starts, since the easy ones finish first."""
        self._recent.append((episode.form.kind, episode.cues))

    def observe(self, result: Result, place: int) -> None:
        """Hold a finished result against what was claimed of it. `place` is its turn in starting."""
        trace, risk = result.trace, self._options.max_risk
        if trace.right is not None and trace.answer is not None:
            if result.calibrated or trace.lapse == _CONTRADICTED:
                self._calibrated.append((result.confidence, trace.right))
                self._is_contradicted = contradicts_confidence(self._calibrated)
            if risk and trace.risk_threshold is not None and not result.abstained:
                self._certified.append(trace.right)
                self._is_too_risky |= contradicts_risk(self._certified, risk)
        self._is_too_risky |= trace.lapse == _TOO_RISKY  # in an earlier start
        if (has_claims(result) or trace.lapse == _CHANGED) and not result.error:
            self._behaviour.observe(result, place, self._usual_for(result.controller))

    @property
    def has_lapsed(self) -> bool:
        return self._is_contradicted or self._is_too_risky or bool(self._behaviour.changed)

    def reviewed(self, result: Result) -> Result:
        """The result without the claims that this run contradicts, or the same object if there are none."""
        if not has_claims(result):
            return result
        if result.trace.kind in self._behaviour.changed:
            reason, revised = _CHANGED, withdrawn(result, _CHANGED)
        elif self._is_too_risky and result.trace.risk_threshold is not None:
            reason, revised = _TOO_RISKY, withdrawn(result, _TOO_RISKY)
        elif self._is_contradicted and result.calibrated:
            reason, trace = _CONTRADICTED, replace(result.trace, lapse=_CONTRADICTED)
            revised = replace(result, calibrated=False, trace=trace)
        else:
            return result
        self._tell(reason, revised.trace.risk_threshold != result.trace.risk_threshold)
        return revised

    def assurance(self, controller: str, episode: Episode) -> Assurance:
        """What the labels support for a problem like this one."""
        problem, agent = (episode.form.kind, episode.cues), self.knowledge.policy.agent
        lapse = (
            departure(agent.scope, problem, self._recent, _CALIBRATES_A_KIND) if agent.calibrated else None
        )
        if lapse:
            self._tell(lapse, False)
        calibrated = agent.calibrated and not lapse
        if (risk := self._options.max_risk) is None:
            return Assurance(calibrated, None, lapse)
        certificate = self.certificate(controller, risk)
        if certificate.threshold is not None and (
            reason := self._objection(self._issued[controller], problem)
        ):
            self._tell(reason, True)
            return Assurance(calibrated, Certificate(None, _withholding(reason)), reason)
        return Assurance(calibrated, certificate, lapse)

    def _tell(self, reason: str, is_withheld: bool) -> None:
        told = _withholding(reason) if is_withheld else f"not every confidence is calibrated: {reason}"
        self._notices.once(told)

    def _usual_for(self, controller: str) -> Usual:
        """From the labels behind the certificate, or without one from those behind the calibration."""
        if (policy := self.fingerprint(controller)) not in self._usual:
            risk, knowledge = self._options.max_risk, self.knowledge
            is_bounded = risk is not None and self.certificate(controller, risk).threshold is not None
            labelled = knowledge.store.training(knowledge.model, _MOST_USUAL, policy if is_bounded else TRAIN)
            self._usual = {policy: Usual(labelled, is_bounded)}
        return self._usual[policy]

    def _objection(self, issued: _Issued, problem: Described) -> str | None:
        kind = problem[0]
        if reason := departure(issued.scope, problem, self._recent, LEAST_OF_A_KIND):
            return reason
        if kind in issued.too_risky:
            return f"the labelled problems that ask for {KIND_NAMES[kind]} had more errors than it allows"
        return change_of_mix(issued.scope, kind, self._recent)

    def certificate(self, controller: str, risk: float) -> Certificate:
        """What the evidence certifies. It stays the same until `renew`."""
        if controller not in self._issued:
            knowledge = self.knowledge
            evidence, left_out = knowledge.store.evidence(knowledge.model, self.fingerprint(controller))
            found = certify([(each.confidence, each.right) for each in evidence], risk)
            if left_out:
                found = Certificate(
                    found.threshold,
                    f"{found.explanation} Another {left_out} labels do not count, because their run is only "
                    "partly labelled: label all of it, or let 'mgv feedback --ask' draw some at random.",
                )
            scope = scope_of([(each.kind, each.cues) for each in evidence])
            given = [each for each in evidence if each.confidence >= (found.threshold or 0)]
            by_kind = {kind: [each.right for each in given if each.kind == kind] for kind in scope.kinds}
            too_risky = {kind for kind, rights in by_kind.items() if contradicts_risk(rights, risk)}
            self._issued[controller] = _Issued(found, scope, too_risky)
            log.log(logging.WARNING if found.threshold is None else logging.INFO, "%s", found.explanation)
        return self._issued[controller].certificate


def has_claims(result: Result) -> bool:
    return result.calibrated or result.trace.risk_threshold is not None


def withdrawn(result: Result, reason: str) -> Result:
    """The result with no claim left. Under a bound on risk, its answer is withheld."""
    trace = replace(result.trace, lapse=reason)
    if trace.risk_threshold is None or result.error:
        return replace(result, calibrated=False, trace=replace(trace, risk_threshold=None))
    trace = replace(trace, risk_threshold=None, why=f"{trace.why} {_withholding(reason)}")
    correct = None if result.correct is None else False
    return replace(result, answer=None, abstained=True, correct=correct, calibrated=False, trace=trace)


def _source_of(function: Scorer) -> str:
    """An edit to a check or a signal changes the policy. Where there is no source, its name must do."""
    try:
        return inspect.getsource(function if inspect.isroutine(function) else type(function))
    except (OSError, TypeError):
        return ""


def _withholding(reason: str) -> str:
    return f"The bound on risk does not hold here, so the answer is withheld: {reason}."
