"""Fills the marked blocks of the README and docs/benchmarks.md from results/.

A page holds `<!-- name -->` ... `<!-- end -->` around each block. With --check, nothing is written, and the
exit status says whether the pages are up to date.
"""

import re
import sys
from pathlib import Path

import escalation_tables
import recorded_tables
import thinking_tables

ROOT = Path(__file__).resolve().parents[1]
BLOCKS = {
    name: getattr(module, name)
    for module, names in (
        (thinking_tables, ("headline", "thoughts", "live", "skipping")),
        (recorded_tables, ("first_runs", "variants", "answers", "labelling")),
        (escalation_tables, ("pairs", "checking")),
    )
    for name in names
}


def main() -> None:
    for page in (ROOT / "README.md", ROOT / "docs" / "benchmarks.md"):
        old = page.read_text(encoding="utf-8")
        new = re.sub(
            r"(?s)<!-- (\w+) -->.*?<!-- end -->",
            lambda m: f"<!-- {m[1]} -->\n{BLOCKS[m[1]]()}\n<!-- end -->",
            old,
        )
        if "--check" not in sys.argv:
            page.write_text(new, encoding="utf-8")
        elif new != old:
            sys.exit(f"{page.name} differs from the summaries; run benchmarks/write_docs.py")
    if "--check" not in sys.argv:
        thinking_tables.draw_thought(ROOT / "docs" / "images" / "thought.png")
        escalation_tables.draw(ROOT / "docs" / "images" / "escalation.png")


if __name__ == "__main__":
    main()
