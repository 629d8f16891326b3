# The headline table. mgv runs with its defaults.
model: demo
learn: {data: mawps_train.jsonl}
test: {data: mawps_test.jsonl}
config: {model: {batch_size: 192}}
entries:
  mgv: {}
  generate-verify: {controller: generate-verify}
  single: {controller: single}
  generate-verify + best: {controller: generate-verify, strategy: best}
  single + best: {controller: single, strategy: best}
  self-consistency + best: {controller: self-consistency, strategy: best}
  adaptive-consistency + best: {controller: adaptive-consistency, strategy: best}
  vote-lead + best: {controller: vote-lead, strategy: best}
  deepconf + best: {controller: deepconf, strategy: best}
  self-refine + best: {controller: self-refine, strategy: best, limit: 64}
  mgv, no Monitor: {config: {monitor: {enabled: false}}}
  mgv, no cut: {config: {monitor: {cut: false}}}
  mgv, thrift 0.5: {config: {cost: {thrift: 0.5}}}
  mgv, thrift 0.03: {config: {cost: {thrift: 0.03}}}
  # These write a thousand tokens a problem, so on two cores they take the first problems only.
  mgv, no store: {store: empty, limit: 32}
  self-consistency: {controller: self-consistency, limit: 32}
  adaptive-consistency: {controller: adaptive-consistency, limit: 32}
  vote-lead: {controller: vote-lead, limit: 32}
  deepconf: {controller: deepconf, limit: 32}
  self-refine: {controller: self-refine, limit: 32}
