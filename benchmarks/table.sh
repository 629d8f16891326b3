#!/usr/bin/env bash
# Measures one published table, keeps its summary, and rewrites the docs. Running it again resumes.
#   benchmarks/table.sh recorded DATA_FOLDER
#   benchmarks/table.sh mmlu|gsm8k|escalation|bbh|mawps DATA_FOLDER --model MODEL
# WORK names the folder for a run's files, and KEEP_AS the summary, for a second model on one recipe.
set -euo pipefail
name="${1:?name a table}"
data="$(realpath "${2:?name the data folder}")"
shift 2
cd "$(dirname "$0")/.."
work="${WORK:-work}"
mkdir -p "$work"
case "$name" in
recorded)
    [ -d "$work/priors" ] || python -m benchmarks.recorded.fit_priors "$data" --work "$work"
    python -m benchmarks.recorded.measure "$data" thoughts skipping own first_runs letters answers variants --work "$work"
    python -m benchmarks.recorded.escalation "$data" pairs match --work "$work"
    python -m benchmarks.recorded.checking "$data" --work "$work"
    ;;
*)
    if [ "$name" = bbh ]; then  # the first four rows of each task, whose name is a row's first value
        awk -F'"' 'seen[$4]++ < 4' "$data/bbh_sample.jsonl" > "$work/bbh_108.jsonl"
        data="$work"
    elif [ "$name" = mmlu ]; then
        python benchmarks/short_questions.py "$data/recordings/mmlu-letters.jsonl.gz" > "$work/mmlu_200.jsonl"
        data="$work"
    fi
    python -m mgv_llm bench "configs/bench/$name.yaml" --data "$data" --out "$work" "$@"
    cp "$work/$name/summary.json" "benchmarks/results/${KEEP_AS:-$name}.json"
    ;;
esac
python benchmarks/write_docs.py
