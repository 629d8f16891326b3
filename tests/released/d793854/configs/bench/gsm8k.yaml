# Transfer: the store that was learned on MAWPS, on the first 100 problems of GSM8K.
model: demo
learn: {data: mawps_train.jsonl}
test: {data: gsm8k_test.jsonl, limit: 100}
config: {model: {batch_size: 192}}
entries:
  mgv: {}
  generate-verify: {controller: generate-verify, limit: 50}
  single + best: {controller: single, strategy: best}
