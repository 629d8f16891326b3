# The first release's defaults, which went into the fingerprints that it wrote. Never edit these: they are
# read only to recognise its results files.

defaults:
  model: {dtype: auto, thinks: null}
  monitor: {enabled: true, probe_tokens: 4, hidden_probe: false, cut: true}
  generation:
    max_attempts: 6
    temperatures: [0.0, 0.6, 1.0]
    allowances: [1.0, 0.5, 2.0]
    samples: [1, 2, 3]
    top_p: 1.0
    thinking_tokens: 8192
  cost: {token_price: null, thrift: 0.1, prompt_weight: 0.02}
  verifier:
    self_check: true
    reasoning_utility: false
    reward_model: null
    functions: []
  learning: {explore: 30, explore_after: 40, window: 2000, retrieval_probability: 1.0, consolidation_rate: 1.0}
  flavell: {goal: accurate}
  retrieval: {satisficing_rate: 0.1, compound: false, fok_prior: 2.5, confidence_prior: 0.8}
  acquisition: {target: 0.8, forgetting: 0.1, cap: 0.95, tokens_per_problem: 600}
  baseline: {strategy: step_by_step, samples: 8, rounds: 3, temperature: 0.7, certainty: 0.95, lead: 2, keep: 0.9}
strategy_defaults:
  kind: text
  system: ''
  prompt: '{question}'
  opening: ''
  examples: []
  recall: 0
  stop: []
  max_tokens: 512
  think: true
  treats: []
  prior_success: 0.6
  prior_tokens: 150
strategies:
  direct:
    prompt: "{question}\n\nReply with the final answer alone, as \"The answer is ...\"."
    max_tokens: 32
    think: false
    treats: [routine]
    prior_success: 0.4
    prior_tokens: 10
  step_by_step:
    prompt: "{question}\n\nThink step by step, and end with \"The answer is ...\"."
    treats: [routine, many_steps, unsure_how]
    prior_success: 0.8
    prior_tokens: 200
  plan_then_solve:
    prompt: "{question}\n\nFirst write a short plan. Then carry it out step by step, and end with \"The answer is ...\"."
    max_tokens: 640
    treats: [many_steps, unsure_how]
    prior_success: 0.75
    prior_tokens: 300
  worked_examples:
    system: Solve each problem in a few short steps, and end with "The answer is ...".
    examples: &worked
      - question: A shelf holds 14 jars. Nadia takes 5 of them. How many jars are left on the shelf?
        solution: The jars left are 14 - 5 = 9. The answer is 9.
      - question: A tray has 6 rows with 7 buns in each row. How many buns are on the tray?
        solution: The buns in all rows are 6 * 7 = 42. The answer is 42.
      - question: Omar walked 11 miles on Monday and 8 miles on Tuesday. How far did he walk in all?
        solution: The miles in all are 11 + 8 = 19. The answer is 19.
      - question: 36 pupils sit equally at 4 tables. How many pupils sit at each table?
        solution: The pupils at each table are 36 / 4 = 9. The answer is 9.
      - question: Lena had 25 coins and lost 10. She put the rest in piles of 3. How many piles did she make?
        solution: The coins left are 25 - 10 = 15. The piles are 15 / 3 = 5. The answer is 5.
    recall: 2
    max_tokens: 256
    treats: [unfamiliar, unsure_how]
    prior_success: 0.7
    prior_tokens: 80
  calculator:
    kind: calculator
    system: Solve each problem in a few short steps, and end with "The answer is ...".
    examples: *worked
    max_tokens: 256
    treats: [hard_arithmetic]
    prior_success: 0.7
    prior_tokens: 80
  expression:
    kind: program
    system: Reply with one arithmetic expression that gives the answer, and nothing else.
    examples:
      - question: A shelf holds 14 jars. Nadia takes 5 of them. How many jars are left on the shelf?
        solution: 14 - 5
      - question: A tray has 6 rows with 7 buns in each row. How many buns are on the tray?
        solution: 6 * 7
      - question: Lena had 25 coins and lost 10. She put the rest in piles of 3. How many piles did she make?
        solution: (25 - 10) / 3
      - question: 36 pupils sit equally at 4 tables. How many pupils sit at each table?
        solution: 36 / 4
      - question: Omar walked 11 miles on Monday and 8 miles on Tuesday. How far did he walk in all?
        solution: 11 + 8
    recall: 2
    opening: "answer ="
    stop: ["=", "\n"]
    max_tokens: 48
    treats: [hard_arithmetic]
    prior_success: 0.6
    prior_tokens: 20
  step_search:
    kind: search
    prompt: "{question}\n\nThink step by step, one step a line, and end with \"The answer is ...\"."
    max_tokens: 768
    treats: [many_steps]
    prior_success: 0.6
    prior_tokens: 500
