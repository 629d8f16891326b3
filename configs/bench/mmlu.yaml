# A first run on short questions of mmlu-letters, which benchmarks/table.sh draws. Reasoning is slow on a CPU, so the
# entries that reason take only the first 60, at low effort.
labels: false
test: {data: mmlu_200.jsonl}
entries:
  mgv, low effort: {limit: 60, config: {effort: low}}
  mgv, low effort, no Monitor: {limit: 60, config: {effort: low, monitor: {enabled: false}}}
  single: {controller: single, limit: 60}
  mgv, glance alone:
    config:
      strategies: {step_by_step: null, plan_then_solve: null, step_search: null, worked_examples: null, calculator: null,
                   expression: null, python_function: null, python_examples: null}
