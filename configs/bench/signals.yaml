# Whether the costly signals earn their cost. Train and dev only.
model: demo
learn: {data: mawps_train.jsonl, limit: 240}
test: {data: mawps_dev.jsonl, limit: 100}
config:
  monitor: {hidden_probe: true}
  verifier: {reasoning_utility: true}
  learning: {explore: 300}  # every episode computes every signal
entries:
  mgv: {}
  single + expression: {controller: single, strategy: expression}
  self-consistency + expression: {controller: self-consistency, strategy: expression}
