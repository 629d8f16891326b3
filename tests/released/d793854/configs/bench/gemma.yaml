# A second model, Gemma 3 270M (base). Name its .gguf file with --model.
learn: {data: mawps_train.jsonl, limit: 150}
test: {data: mawps_test.jsonl, limit: 100}
config: {model: {batch_size: 192}}
entries:
  mgv: {}
  generate-verify: {controller: generate-verify, limit: 50}
  single + expression: {controller: single, strategy: expression}
  self-consistency + expression: {controller: self-consistency, strategy: expression}
