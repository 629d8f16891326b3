# A first run on short questions of mmlu-letters, which benchmarks/table.sh draws.
labels: false
test: {data: mmlu_200.jsonl}
entries:
  mgv, low effort: {config: {effort: low}, limit: 60}
  mgv, low effort, no Monitor: {config: {effort: low, monitor: {enabled: false}}, limit: 60}
  single: {controller: single, limit: 60}
  mgv, glance alone:
    config:
      strategies: {step_by_step: null, plan_then_solve: null, step_search: null, worked_examples: null, calculator: null,
                   expression: null, python_function: null, python_examples: null}
