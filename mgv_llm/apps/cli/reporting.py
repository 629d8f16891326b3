"""`mgv report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mgv_llm.apps.cli.terminal import plain
from mgv_llm.apps.report.page import is_report, render
from mgv_llm.core.files import replacing
from mgv_llm.data.runs.sidecars import rows_of
from mgv_llm.errors import MGVError


def report(
    results: Annotated[Path, Argument(help="A results file or table from `mgv run`, `check` or `bench`.")],
    other_results: Annotated[Path | None, Argument(help="A baseline to compare with.")] = None,
    out: Annotated[
        Path | None, Option(help="The file to write. By default it is RESULTS with the suffix .html.")
    ] = None,
) -> None:
    """Write one HTML file that shows a run, or compares two. It works offline."""
    out = out or results.with_suffix(".html")
    sources = [rows_of(name) for name in (results, other_results) if name]
    try:
        if out.is_file() and out.stat().st_size and not is_report(out):
            raise MGVError(
                f"the report would overwrite {out}, which is not a report; name another file with --out"
            )
        page = render(results, other_results)
        with replacing(out, *sources) as file:
            file.write(page.encode())
    except OSError as error:
        raise MGVError(f"cannot write {out}: {error.strerror}") from error
    print(plain(str(out)))
