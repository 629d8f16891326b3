"""One model's knowledge: the store's episodes, the policy fitted from them, and recall."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from pydantic import TypeAdapter, ValidationError

from mgv_llm.core.config import Config
from mgv_llm.core.records.policy import Policy
from mgv_llm.core.records.result import Episode, Result
from mgv_llm.core.records.task import question_key
from mgv_llm.digest import digest
from mgv_llm.knowledge.fitting import episode_of, fit_policy
from mgv_llm.knowledge.pools import STUDIED, TRAIN, memory_of, pool_of, task_key
from mgv_llm.knowledge.recall import Recall
from mgv_llm.knowledge.store import Store

# Raise this with any change to signals, fitting or control: saved policies and risk certificates then lapse.
_METHOD = 8
_POLICY = TypeAdapter(Policy)
_MOST_UNLABELLED = 500


class Knowledge:
    """Episodes are the record. The policy is a saved summary of them, refitted as they grow.

    With `gold_only`, unlabelled episodes are left out, so that the policy changes only with its fingerprint.
    """

    def __init__(
        self, store: Store, model: str, config: Config, writable: bool, gold_only: bool = False
    ) -> None:
        self.store, self._config, self._writable = store, config, writable
        self.model = task_key(model, config.task.name)
        self._settings = config.behaviour(), config.priors.model_dump()
        self._window = config.learning.window
        self._most_unlabelled = 0 if gold_only else min(self._window, _MOST_UNLABELLED)
        self.fingerprint = ""
        self.taught = False  # whether a label has come since the store was opened
        self.refit()

    def refit(self, unfinished: Sequence[Episode] = ()) -> None:
        """Catch up with the store, other processes' episodes included, and with the problems in hand."""
        self.labels, lessons = self.store.revision(self.model, self._window)
        before, self.fingerprint = self.fingerprint, digest(_METHOD, self._settings, lessons)
        if self.fingerprint != before:
            self.recall = Recall(self._window, self.store.memories(self.model, self._window))
        unlabelled = self.store.unlabelled_ids(self.model, self._most_unlabelled)
        basis = digest(self.fingerprint, unlabelled)
        self.policy = self._fit(unlabelled, unfinished) if unfinished else self._saved(basis, unlabelled)
        self._new_lessons, self._is_saved = 0, not unfinished

    @property
    def is_due(self) -> bool:
        """A fit takes time in proportion to the window, so this keeps its cost per problem constant."""
        return self._new_lessons >= max(1, min(self.labels // 8, self._window // 3))

    def learn(self, results: Sequence[Result]) -> list[Result]:
        """Keep new episodes, and return them. One that is already known changes nothing."""
        return self._absorb(self.store.add(results))

    def relabel(self, result: Result) -> None:
        """Keep an episode that has just been given its gold, or another gold."""
        withdrawn, kept = self.store.relabel([result])
        self._absorb(kept)
        if withdrawn or self.is_due:  # what was learned from an old label must go at once
            self.refit()

    def settle(self) -> None:
        """Refit if anything was learned since the last fit."""
        if not self._is_saved:
            self.refit()

    def _absorb(self, results: list[Result]) -> list[Result]:
        for result in results:
            self._is_saved &= result.trace.lesson != TRAIN
            if (lesson := pool_of(result)) in (TRAIN, STUDIED):
                self.recall.add(question_key(result.question), memory_of(result))
                self.labels += lesson == TRAIN
                self.taught |= lesson == TRAIN
                self._new_lessons += 1
        return results

    def _saved(self, basis: str, unlabelled: Sequence[str]) -> Policy:
        with contextlib.suppress(ValidationError):  # it is only a summary, and can be fitted again
            if text := self.store.policy(self.model, basis):
                return _POLICY.validate_json(text)
        policy = self._fit(unlabelled, ())
        if self._writable and policy.seen:
            self.store.save_policy(self.model, basis, _POLICY.dump_json(policy).decode())
        return policy

    def _fit(self, unlabelled: Sequence[str], unfinished: Sequence[Episode]) -> Policy:
        labelled, finished = self.store.lessons(self.model, self._window, unlabelled)
        policy = fit_policy(labelled, [*map(episode_of, finished), *unfinished], self._config)
        return replace(policy, labels=self.labels)
