"""Which policy is answering, and what the store can certify of its risk."""

import logging

from mgv_llm.control.solving.options import AgentOptions
from mgv_llm.digest import digest
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.verify.risk import Certificate, certify

log = logging.getLogger(__name__)


class Certifier:
    def __init__(self, knowledge: Knowledge, options: AgentOptions) -> None:
        self._knowledge, self._options = knowledge, options
        self._issued: dict[str, Certificate] = {}

    def fingerprint(self, controller: str) -> str:
        """Labels are evidence only about the policy under which their answers were given."""
        own_code = sorted([*self._options.checks, *self._options.signals])
        return digest(self._knowledge.fingerprint, controller, own_code)

    def certificate(self, controller: str) -> Certificate | None:
        """None unless a maximum risk is set. It stays the same until `start_afresh`."""
        if self._options.max_risk is None:
            return None
        if controller not in self._issued:
            evidence = self._knowledge.store.evidence(self._knowledge.model, self.fingerprint(controller))
            found = self._issued[controller] = certify(evidence, self._options.max_risk)
            log.log(logging.WARNING if found.threshold is None else logging.INFO, "%s", found.explanation)
        return self._issued[controller]

    def start_afresh(self) -> None:
        self._issued.clear()
