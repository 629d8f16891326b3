# Whether the costly signals earn their cost. Train and dev only, and only the cheapest strategy.
model: demo
learn: {data: mawps_train.jsonl, limit: 200}
test: {data: mawps_dev.jsonl, limit: 20}
config:
  monitor: {hidden_probe: true}
  verifier: {reasoning_utility: true}
  learning: {explore: 200, explore_after: 0}  # every episode computes every signal
  generation: {max_attempts: 2}
  strategies: {direct: null, step_by_step: null, plan_then_solve: null, worked_examples: null, calculator: null, step_search: null}
entries:
  mgv: {}
