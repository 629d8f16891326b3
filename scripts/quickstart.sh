#!/usr/bin/env bash
# Installs, and solves the bundled problems with the demo model.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh
.venv/bin/mgv run sample --out sample-results.jsonl "$@"
