#!/usr/bin/env bash
# Creates .venv with the tested versions. An argument names extras: scripts/setup.sh dev
set -euo pipefail
cd "$(dirname "$0")/.."
python="${PYTHON:-python3}"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mgv-llm needs Python 3.11 or later; set PYTHON to one")'
[ -x .venv/bin/python ] || "$python" -m venv .venv
echo "Installing into .venv ..." >&2
# Compiling every module of torch and transformers in advance would double the wait.
.venv/bin/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".${1:+[$1]}"
