#!/usr/bin/env bash
# Measures one published table, keeps its summary, and rewrites the docs. Running it again resumes.
#   benchmarks/table.sh mawps|svamp|gsm8k|gemma|signals|replay DATA_FOLDER [options of mgv bench]
set -euo pipefail
name="${1:?name a table}"
data="$(realpath "${2:?name the data folder}")"
shift 2
cd "$(dirname "$0")/.."
work="${WORK:-work}"
if [ "$name" = replay ]; then
    mkdir -p "$work/replay" benchmarks/results/replay
    for file in "$data"/replay/*.jsonl; do
        summary="$work/replay/$(basename "$file" .jsonl).json"
        # The small files get more shuffles, since each says less.
        shuffles=$((4000 / $(wc -l < "$file")))
        [ -s "$summary" ] || python -m mgv_llm replay "$file" --config configs/bench/replay.yaml \
            --shuffles "$shuffles" --curves --json > "$summary"
        cp "$summary" benchmarks/results/replay/
    done
else
    python -m mgv_llm bench "configs/bench/$name.yaml" --data "$data" --out "$work" "$@"
    cp "$work/$name/summary.json" "benchmarks/results/$name.json"
fi
python benchmarks/write_docs.py
