#!/usr/bin/env bash
# Measures every replayed table, and rewrites the docs: benchmarks/table.sh DATA_FOLDER
# Running it again resumes. WORK names the folder for its files.
set -euo pipefail
data="$(realpath "${1:?name the data folder}")"
cd "$(dirname "$0")/.."
work="${WORK:-work}"
[ -d "$work/priors" ] || python -m benchmarks.recorded.fit_priors "$data" --work "$work"
python -m benchmarks.recorded.measure "$data" thoughts skipping own first_runs answers variants --work "$work"
python -m benchmarks.recorded.escalation "$data" --work "$work"
python -m benchmarks.recorded.checking "$data" --work "$work"
python -m benchmarks.recorded.curve "$data" --work "$work"
python benchmarks/write_docs.py
