# The built-in strategies. docs/strategies.md explains each key. One that states no prior_success or prior_tokens
# has those of its method in priors.yaml. The ones stated here are assumptions, since no recording holds them.

direct:
  prompt: "{question}\n\nReply with the final answer alone, as \"The answer is ...\"."
  max_tokens: 32
  think: false
  method: recall
  treats: [routine]

step_by_step:
  prompt: "{question}\n\nThink step by step, and end with \"The answer is ...\"."
  treats: [routine, many_steps, unsure_how]

plan_then_solve:
  prompt: "{question}\n\nFirst write a short plan. Then carry it out step by step, and end with \"The answer is ...\"."
  treats: [many_steps, unsure_how]
  prior_success: 0.7
  prior_tokens: 350

worked_examples:
  system: Solve each problem in a few short steps, and end with "The answer is ...".
  needs: word_problem
  examples: &worked
    - question: &roses A florist has 8 buckets with 15 roses in each. She sells a third of the roses at $2 each, and the rest at half that price. How much money does she take in?
      solution: |-
        She has 8 * 15 = 120 roses.
        A third of them is 120 / 3 = 40 roses, which bring 40 * 2 = 80 dollars.
        The rest are 120 - 40 = 80 roses.
        Half the price is 2 / 2 = 1 dollar, so they bring 80 * 1 = 80 dollars.
        In all she takes in 80 + 80 = 160 dollars.
        The answer is 160.
    - question: &ages Tomas is 4 years older than Ines, and Ines is twice as old as Bo. Tomas is 18. What will the sum of their ages be in 3 years?
      solution: |-
        Tomas is 4 years older than Ines, so Ines is 18 - 4 = 14.
        Ines is twice as old as Bo, so Bo is 14 / 2 = 7.
        Now their ages add up to 18 + 14 + 7 = 39.
        In 3 years the three of them gain 3 * 3 = 9 years, so the sum is 39 + 9 = 48.
        The answer is 48.
    - question: &tank A 240-litre tank is 25% full. A hose adds 12 litres a minute while a leak loses 3 litres a minute. How many minutes does it take to fill the tank?
      solution: |-
        The tank holds 240 * 25 / 100 = 60 litres now.
        It needs 240 - 60 = 180 litres more.
        Each minute it gains 12 - 3 = 9 litres.
        So it takes 180 / 9 = 20 minutes.
        The answer is 20.
  recall: 2
  treats: [unfamiliar, unsure_how]
  prior_success: 0.7

python_function:
  kind: python
  needs: computation
  prompt: "{question}\n\nWrite a Python function solution() that works this out, reasoning in short comments, and returns the answer. Use only the standard library."
  opening: "```python\ndef solution():\n    #"
  stop: ["\nprint", "\n#", "\nresult"]
  treats: [hard_arithmetic, many_steps]

python_examples:
  kind: python
  needs: word_problem
  system: Solve each problem with a short Python program that prints the answer. Use only the standard library.
  examples:
    - question: *roses
      solution: |-
        roses = 8 * 15
        sold_first = roses / 3
        rest = roses - sold_first
        low_price = 2 / 2
        print(sold_first * 2 + rest * low_price)
    - question: *ages
      solution: |-
        tomas = 18
        ines = tomas - 4
        bo = ines / 2
        print((tomas + 3) + (ines + 3) + (bo + 3))
    - question: *tank
      solution: |-
        water = 240 * 25 / 100
        missing = 240 - water
        gain_per_minute = 12 - 3
        print(missing / gain_per_minute)
  opening: "```python\n"
  treats: [hard_arithmetic, routine]
  prior_success: 0.7
  prior_tokens: 80

calculator:
  kind: calculator
  needs: arithmetic
  system: Solve each problem in a few short steps, and end with "The answer is ...".
  examples: *worked
  treats: [hard_arithmetic]
  prior_success: 0.7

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
  prior_success: 0.4
  prior_tokens: 30

step_search:
  enabled: false
  kind: search
  prompt: "{question}\n\nThink step by step, one step a line, and end with \"The answer is ...\"."
  treats: [many_steps]
  prior_success: 0.5
  prior_tokens: 500
