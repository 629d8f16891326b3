# Transfer: the store that was learned on MAWPS, on the first 200 problems of SVAMP.
model: demo
learn: {data: mawps_train.jsonl}
test: {data: svamp.json, limit: 200}
entries:
  mgv: {}
  generate-verify: {controller: generate-verify}
  single + best: {controller: single, strategy: best}
  self-consistency + best: {controller: self-consistency, strategy: best}
