#!/usr/bin/env bash
# Installs, solves the bundled problems with the demo model, and shows what happened. Arguments go to `mgv run`.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh
results=sample-results.jsonl
previous=
for argument in "$@"; do  # the last --out is the one that counts
    [ "$previous" != --out ] || results="$argument"
    [[ "$argument" != --out=* ]] || results="${argument#--out=}"
    previous="$argument"
done
# A default model may be many gigabytes, so only --model replaces the demo here.
MGV_MODEL= .venv/bin/mgv run sample --out "$results" "$@"
[ ! -f "$results" ] || .venv/bin/python scripts/show_results.py "$results"
