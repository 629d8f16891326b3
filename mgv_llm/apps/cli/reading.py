"""The options that say how to read a file of problems."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Option

from mgv_llm.answers import AnswerForm
from mgv_llm.core.config.stated_task import TaskConfig, text_or_file
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets import read_problems
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.source_table import SourceTable

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ReadingFlags:
    """How to read a file of problems."""

    template: Annotated[
        str | None,
        Option(
            help="The question, with {field} where each field's text goes, or @FILE to read that from a file."
        ),
    ] = None
    question_field: Annotated[str | None, Option(help="The field that holds the question.")] = None
    answer_field: Annotated[str | None, Option(help="The field that holds the gold answer.")] = None
    context_field: Annotated[
        str | None, Option(help="The fields to put before the question, with commas between them, or none.")
    ] = None
    options_field: Annotated[
        str | None, Option(help="The field that lists the options, or one field for each, or none.")
    ] = None
    answer_as: Annotated[
        str | None,
        Option(
            help="How to read the gold: as an option's letter, text, index0 or index1; "
            "or, for a list, whether any or all of it is the answer."
        ),
    ] = None
    encoding: Annotated[str | None, Option(help="The file's encoding, where it does not show.")] = None
    decimal: Annotated[str | None, Option(help="comma or point: the decimal mark in a table.")] = None

    def problems(
        self,
        source: str,
        task: TaskConfig | None = None,
        proposed_field: str | None = None,
        table: SourceTable | None = None,
    ) -> list[Problem]:
        """All of them, so that a fault on the last line shows before the model loads."""
        task = task or TaskConfig()
        defaults = {"template": task.template, "proposed_field": proposed_field}
        return self._read(source, defaults, task.form, task.instructions, table)

    def labels(
        self,
        source: str,
        form: AnswerForm | None,
        as_before: Mapping[str, Any],
        table: SourceTable | None = None,
    ) -> list[Problem]:
        """The true answers to problems that have been solved, so nothing needs to be asked of these.

        `as_before` are the arguments that the run read its input with. They build the same questions again.
        """
        kept: tuple[str, ...] = ("context_field", "options_field", "decimal", "answer_as", "proposed_field")
        if not (self.template or self.question_field):
            kept += ("template", "question_field")
        defaults = {name: as_before.get(name) for name in kept}
        return self._read(source, defaults, form, "Solved already.", table, is_quiet=table is not None)

    def _read(
        self,
        source: str,
        defaults: dict[str, Any],
        form: AnswerForm | None,
        instructions: str,
        table: SourceTable | None,
        *,
        is_quiet: bool = False,
    ) -> list[Problem]:
        layout = Layout(table)
        flags = defaults | {name: value for name, value in asdict(self).items() if value is not None}
        if self.template is not None:
            flags["template"] = text_or_file(self.template)
        if table:
            table.reading = flags
        problems = list(read_problems(source, **flags, form=form, instructions=instructions, layout=layout))
        count = f"{len(problems):,} problem{'s' * (len(problems) != 1)}"
        labelled = sum(problem.gold is not None for problem in problems)
        name = "standard input" if source == "-" else source
        for line in (
            [] if is_quiet else [f"read {count}, {labelled:,} with gold, from {name}", *layout.lines()]
        ):
            log.info("%s", line)
        return problems
