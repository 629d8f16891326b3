"""The options that say how to read a file of problems."""

import logging
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Option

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
        flags = self.laid_over({"template": task.template, "proposed_field": proposed_field})
        if table:
            table.reading = flags
        return read_aloud(source, table, **flags, form=task.form, instructions=task.instructions)

    def laid_over(self, defaults: dict[str, Any]) -> dict[str, Any]:
        """The arguments of `read_problems`."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return defaults | given | ({} if self.template is None else {"template": text_or_file(self.template)})


def read_aloud(source: str, table: SourceTable | None = None, **arguments: Any) -> list[Problem]:
    """The problems, once the user has been told what each field was taken for."""
    problems = list(read_problems(source, **arguments, layout=(layout := Layout(table))))
    count = f"{len(problems):,} problem{'s' * (len(problems) != 1)}"
    labelled = sum(problem.gold is not None for problem in problems)
    name = "standard input" if source == "-" else source
    for line in (f"read {count}, {labelled:,} with gold, from {name}", *layout.lines()):
        log.info("%s", line)
    return problems
