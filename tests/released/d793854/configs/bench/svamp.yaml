# Transfer: the store that was learned on MAWPS, on the first 200 problems of SVAMP.
model: demo
learn: {data: mawps_train.jsonl}
test: {data: svamp.json, limit: 200}
config: {model: {batch_size: 192}}
entries:
  mgv: {}
  generate-verify: {controller: generate-verify, limit: 24}
  single + best: {controller: single, strategy: best}
