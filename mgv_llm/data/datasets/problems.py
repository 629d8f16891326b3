"""From a source to its problems: rows, drafts, gold letters, a fair order of options, and unique ids."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from mgv_llm.answers import AnswerForm, form_in_force
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets.added_columns import memo_path, without_added
from mgv_llm.data.datasets.field_inference import with_known_fields, with_right_option
from mgv_llm.data.datasets.fields import ANSWER_FORMS, FieldNames, no_such_field, plain_path
from mgv_llm.data.datasets.file_row import FileRow, is_blank
from mgv_llm.data.datasets.form_gold import as_label, without_hidden_gold
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.nesting import flattened
from mgv_llm.data.datasets.omissions import SAMPLE_ROWS
from mgv_llm.data.datasets.option_gold import DraftProblem, with_letters
from mgv_llm.data.datasets.proposals import drafted, with_proposed_letters, without_proposal
from mgv_llm.data.datasets.question_template import QuestionTemplate
from mgv_llm.data.datasets.shuffling import in_fair_order
from mgv_llm.data.datasets.sources import source_rows
from mgv_llm.errors import MGVError

_FIELD_SEARCH_ROWS = 1000


def read_problems(
    source: str | Path,
    *,
    question_field: str | None = None,
    answer_field: str | None = None,
    context_field: str | None = None,
    options_field: str | None = None,
    answer_as: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    template: str | None = None,
    form: AnswerForm | None = None,
    instructions: str = "",
    layout: Layout | None = None,
    proposed_field: str | None = None,
) -> Iterator[Problem]:
    """The problems of a file, a saved folder, standard input ("-"), "sample" or a hub dataset, in order.

    The arguments are the flags of `mgv run`, and `layout` is told what each field was taken for.
    `form` and `instructions` are the task that the user stated. They are not put into the problems.
    Reading is lazy, so a fault raises MGVError when its row is reached.
    """
    if decimal not in (None, "comma", "point"):
        raise MGVError(f"--decimal must be comma or point, not {decimal!r}")
    fields = question_field, answer_field, context_field, options_field
    names = field_names(*fields, answer_as, template, form, instructions, proposed_field)
    layout = layout or Layout()
    is_ours = bool(Path(source).name) and os.path.exists(memo_path(Path(os.path.expanduser(source))))

    def rows() -> Iterator[FileRow]:
        for row in source_rows(source, names, encoding):
            if not _is_spacing(row, names):
                yield from prepared(row, names, layout, is_ours=is_ours)
            elif layout.table and row.in_table:
                layout.table.add_blank()

    drafts = (
        drafted(row, names, decimal, layout)
        for row in with_right_option(with_known_fields(rows(), names), names)
    )
    return with_unique_ids(settled(drafts, names, layout), source)


def prepared(row: FileRow, names: FieldNames, layout: Layout, *, is_ours: bool = False) -> Iterator[FileRow]:
    """A row for each problem in the record, without the fields that must have no part in it."""
    for inner in flattened(row, names):
        if layout.table:
            layout.table.add(inner if inner is row else replace(inner, cells=None))
        # The proposal is read first, since it may be an earlier run's answer.
        proposal = without_proposal(inner, names, layout)
        own = without_added(inner, names, layout, is_ours=is_ours)
        if own is inner:
            yield proposal
        else:
            yield replace(without_proposal(own, names, layout), proposal=proposal.proposal)


def field_names(
    question_field: str | None = None,
    answer_field: str | None = None,
    context_field: str | None = None,
    options_field: str | None = None,
    answer_as: str | None = None,
    template: str | None = None,
    form: AnswerForm | None = None,
    instructions: str = "",
    proposed_field: str | None = None,
) -> FieldNames:
    if answer_as not in (None, *ANSWER_FORMS):
        raise MGVError(f"--answer-as must be one of {', '.join(ANSWER_FORMS)}, not {answer_as!r}")
    if template is not None and question_field:
        raise MGVError(
            "--template and --question-field both say what the question is. "
            f"Write {{{question_field}}} in the template, and drop --question-field."
        )
    parsed = None if template is None else QuestionTemplate.parse(template)
    contexts, options = _names(context_field), _names(options_field)
    is_told = bool(instructions.strip())
    names = FieldNames(
        question_field, answer_field, contexts, options, answer_as, parsed, form, is_told, proposed_field
    )
    if proposed_field is not None and not proposed_field.strip():
        raise MGVError("--proposed-field is empty; name the field whose answers are to be checked")
    for flag, name in names.by_flag:
        if proposed_field and plain_path(name) == plain_path(proposed_field):
            raise MGVError(
                f"{flag} and --proposed-field both name {name!r}, "
                "but an answer that is being checked is never the gold, and the model never sees it"
            )
    return names


def settled(
    drafts: Iterator[DraftProblem], names: FieldNames, layout: Layout, *, is_stream: bool = False
) -> Iterator[Problem]:
    """The drafts as problems. A stream may never end, so it is read ahead only a little, for unclear gold."""
    lookahead = SAMPLE_ROWS if is_stream else None
    drafts = without_hidden_gold(_unless_misread(drafts, layout), layout, lookahead)
    drafts = with_letters(drafts, layout, lookahead)
    if names.proposed:
        drafts = _unless_unproposed(with_proposed_letters(drafts, layout, lookahead), names.proposed, layout)
    for draft in in_fair_order(drafts, layout, looks_ahead=not is_stream):
        layout.count(problem := _finished(draft, names), draft.where, is_shuffled=draft.is_shuffled)
        yield problem


def _names(flag: str | None) -> tuple[str, ...] | None:
    if flag is None:
        return None
    return tuple(name for each in flag.split(",") if (name := each.strip()) and name != "none")


def _is_spacing(row: FileRow, names: FieldNames) -> bool:
    """A blank row of a table only sets others apart. A record with an empty question is a problem."""
    is_record = not row.in_table and any(names.is_question(name) for name, _ in row.fields)
    return all(is_blank(value) for _, value in row.fields) and not is_record


def _unless_misread(drafts: Iterator[DraftProblem], layout: Layout) -> Iterator[DraftProblem]:
    head = []
    for draft in islice(drafts, SAMPLE_ROWS):
        head.append(draft)
        if not layout.omissions.refusal:
            break
    if refusal := layout.omissions.refusal:
        raise MGVError(refusal)
    yield from chain(head, drafts)


def _unless_unproposed(drafts: Iterator[DraftProblem], field: str, layout: Layout) -> Iterator[DraftProblem]:
    head = []
    for draft in islice(drafts, _FIELD_SEARCH_ROWS):
        head.append(draft)
        if layout.taken("proposed"):
            break
    if head and not layout.taken("proposed"):
        raise no_such_field(head[0].where, "--proposed-field", field, layout.seen)
    yield from chain(head, drafts)


def _finished(draft: DraftProblem, names: FieldNames) -> Problem:
    """The problem with its options, which are now in their final order."""
    problem, options = draft.problem, draft.options
    if not (options and problem.question):
        return problem
    own = replace(problem.form or AnswerForm("option"), options=tuple(options.texts))
    problem = replace(problem, question=options.shown_in(problem.question, draft.options_at), form=own)
    texts, form = own.by_letter, form_in_force(names.form, own) or own
    if draft.proposed_readings and not form.options:
        proposed = ", ".join(texts[letter] for letter in (problem.proposed or "").split(", "))
        problem = replace(problem, proposed=proposed)
    if problem.gold is None:
        return problem
    golds = [problem.gold, *problem.aliases]
    # An option that reads the same as a right one is right too.
    golds += [letter for letter, text in texts.items() if text and text in map(texts.get, golds)]
    if not form.options:  # the user asked for an answer in words, and not for a letter
        golds = [
            ", ".join(_in_words(letter, texts[letter], form, draft.where) for letter in gold.split(", "))
            for gold in golds
        ]
    gold, *aliases = dict.fromkeys(golds)
    return replace(problem, gold=gold, aliases=tuple(aliases))


def _in_words(letter: str, text: str, form: AnswerForm, where: str) -> str:
    if not form.labels:
        return text
    return as_label(letter if {"a", "b"} <= set(map(str.lower, form.labels)) else text, form, None, where)


def with_unique_ids(problems: Iterator[Problem], source: str | Path) -> Iterator[Problem]:
    # Keyed by text, because 7 and "7" are one id on a command line.
    uses: dict[str, int] = {}
    for position, problem in enumerate(problems):
        own = unique = position if problem.id is None else problem.id
        while str(unique) in uses:
            uses[str(own)] += 1
            unique = f"{own}#{uses[str(own)]}"
        uses[str(unique)] = 1
        yield replace(problem, id=unique)
    if not uses:
        raise MGVError(f"{'standard input' if str(source) == '-' else source}: holds no problems")
