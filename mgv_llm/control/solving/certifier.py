"""What may be claimed of an answer: that its confidence is calibrated, and that its risk is bounded."""

import logging
from collections import deque
from dataclasses import dataclass

from mgv_llm.backends.notices import Notices
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.core.records.episode import Episode
from mgv_llm.core.records.policy import Scope
from mgv_llm.core.records.result import Result
from mgv_llm.digest import digest
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.verify.quality import contradicts_confidence, contradicts_risk
from mgv_llm.verify.risk import Certificate, certify
from mgv_llm.verify.scope import KIND_NAMES, LEAST_OF_A_KIND, Described, change_of_mix, departure, scope_of

log = logging.getLogger(__name__)
_RECENT = 200  # problems
_CALIBRATES_A_KIND = 30  # labels
_CONTRADICTED = "this run's own labels contradict its confidence"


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
    """Both claims rest on labelled problems, so it watches whether the problems in hand are like those."""

    def __init__(self, knowledge: Knowledge, options: AgentOptions) -> None:
        self._knowledge, self._options = knowledge, options
        self._issued: dict[str, _Issued] = {}
        self._recent: deque[Described] = deque(maxlen=_RECENT)
        # The confidence and the truth of labelled answers that were called calibrated, or were certified.
        self._calibrated: deque[tuple[float, bool]] = deque(maxlen=_RECENT)
        self._certified: deque[bool] = deque(maxlen=_RECENT)
        self._notices = Notices()

    def fingerprint(self, controller: str) -> str:
        """Labels are evidence only about the policy under which their answers were given."""
        own_code = sorted([*self._options.checks, *self._options.signals])
        return digest(self._knowledge.fingerprint, controller, own_code)

    def start_afresh(self, is_new_set: bool) -> None:
        """Test the evidence again. Problems that come one at a time are still judged together."""
        self._issued.clear()
        if is_new_set:
            for seen in (self._recent, self._calibrated, self._certified):
                seen.clear()

    def expect(self, episode: Episode) -> None:
        """Count a problem as it starts, since the easy ones finish first."""
        self._recent.append((episode.form.kind, episode.cues))

    def observe(self, result: Result) -> None:
        """Hold a finished result's gold against what was claimed of it."""
        trace = result.trace
        if trace.right is not None and trace.answer is not None:
            if result.calibrated or trace.lapse == _CONTRADICTED:
                self._calibrated.append((result.confidence, trace.right))
            if trace.risk_threshold is not None and not result.abstained:
                self._certified.append(trace.right)

    def assurance(self, controller: str, episode: Episode) -> Assurance:
        problem, agent = (episode.form.kind, episode.cues), self._knowledge.policy.agent
        lapse = None
        if agent.calibrated:
            lapse = departure(agent.scope, problem, self._recent, _CALIBRATES_A_KIND)
            if not lapse and contradicts_confidence(self._calibrated):
                lapse = _CONTRADICTED
            if lapse:
                self._notices.once(f"not every confidence is calibrated: {lapse}")
        calibrated = agent.calibrated and not lapse
        if (risk := self._options.max_risk) is None:
            return Assurance(calibrated, None, lapse)
        certificate = self.certificate(controller, risk)
        if certificate.threshold is not None:
            reason = self._objection(self._issued[controller], problem, risk)
            if reason:
                told = f"The bound on risk does not hold here, so the answer is withheld: {reason}."
                self._notices.once(told)
                return Assurance(calibrated, Certificate(None, told), reason)
        return Assurance(calibrated, certificate, lapse)

    def _objection(self, issued: _Issued, problem: Described, risk: float) -> str | None:
        kind = problem[0]
        if reason := departure(issued.scope, problem, self._recent, LEAST_OF_A_KIND):
            return reason
        if kind in issued.too_risky:
            return f"the labelled problems that ask for {KIND_NAMES[kind]} had more errors than it allows"
        if contradicts_risk(self._certified, risk):
            return "this run's own labels show more errors than it allows"
        return change_of_mix(issued.scope, kind, self._recent)

    def certificate(self, controller: str, risk: float) -> Certificate:
        """What the evidence certifies. It stays the same until `start_afresh`."""
        if controller not in self._issued:
            knowledge = self._knowledge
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
