"""How an agent works, apart from its model and config."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import PurePath
from typing import Self

from mgv_llm.control.loops import ACQUISITION, BASELINES, check_controller
from mgv_llm.core.config import Config
from mgv_llm.core.records.context import Watch
from mgv_llm.core.records.extensions import Scorer, gathered
from mgv_llm.errors import MGVError


@dataclass(frozen=True, slots=True)
class AgentOptions:
    seed: int = 0
    learn: bool = True
    max_risk: float | None = None
    checks: Mapping[str, Scorer] = field(default_factory=dict)
    signals: Mapping[str, Scorer] = field(default_factory=dict)
    watch: Watch = lambda step: None  # is told of each step as it happens

    def extended(self, config: Config, checks: Iterable[Scorer] = (), signals: Iterable[Scorer] = ()) -> Self:
        """These options, plus the given checks and signals, those of the config, and its reward model."""
        all_checks = gathered("check", checks, config.verifier.functions)
        all_signals = gathered("signal", signals, config.monitor.functions)
        if both := all_checks.keys() & all_signals.keys():
            raise MGVError(f"a check and a signal are both called '{min(both)}'; rename one")
        if name := config.verifier.reward_model:
            from mgv_llm.backends.local.reward import RewardModel

            all_checks[PurePath(name).name] = RewardModel(name, config.model)
        return replace(self, checks=all_checks, signals=all_signals)

    def trains(self, controller: str) -> bool:
        """Whether this controller's episodes change the policy."""
        return self.learn and self.max_risk is None and controller not in BASELINES

    def validate(
        self, controller: str, config: Config, budget: int | None = None, checks: bool = False
    ) -> None:
        """`checks` says whether there are proposed answers to check."""
        check_controller(controller, config)
        if checks and controller != "mgv":
            raise MGVError(f"only the controller mgv checks a proposed answer, and not {controller}")
        if config.escalation.model and controller != "mgv":
            raise MGVError(f"only the controller mgv hands problems to a larger model, and not {controller}")
        if config.escalation.match and self.max_risk is not None:
            raise MGVError(
                "a match with the larger model cannot be promised while --max-risk withholds answers"
            )
        if self.max_risk is not None and not 0 < self.max_risk < 1:
            raise MGVError(f"the maximum risk must lie between 0 and 1, such as 0.1, not {self.max_risk:g}")
        if budget is not None and not (isinstance(budget, Integral) and budget >= 0):
            raise MGVError(f"the budget must be a whole number of tokens, 0 or more, not {budget!r}")
        if self.max_risk is not None and (budget is not None or controller == ACQUISITION):
            raise MGVError(
                "a risk cannot be certified under a shared budget, where one answer depends on the others"
            )
