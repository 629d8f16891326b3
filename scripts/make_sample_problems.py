"""Print the bundled problem set: python scripts/make_sample_problems.py > mgv_llm/datasets/sample.jsonl"""

import json
from collections.abc import Callable

# The same numbers fill the text and feed the rule, so a question and its gold cannot drift apart.
PROBLEMS: list[tuple[str, tuple[int, ...], Callable[..., float]]] = [
    ("Nora has {} shells. She finds {} more. How many shells does she have now?", (8, 5), lambda a, b: a + b),
    ("A baker has {} rolls and sells {}. How many rolls are left?", (20, 6), lambda a, b: a - b),
    ("There are {} boats with {} oars each. How many oars are there in all?", (7, 4), lambda a, b: a * b),
    ("{} plums are shared equally by {} children. How many does each get?", (24, 6), lambda a, b: a / b),
    ("A pond has {} ducks and {} geese. How many birds are there in total?", (14, 9), lambda a, b: a + b),
    ("Ravi is {} years old and Mina is {}. How many years older is Ravi?", (15, 11), lambda a, b: a - b),
    ("One candle costs {} dollars. How many dollars do {} candles cost?", (3, 9), lambda a, b: a * b),
    ("A van holds {} crates. How many vans are needed for {} crates?", (8, 40), lambda a, b: b / a),
    (
        "A tram carries {} people. Then {} get off and {} get on. How many people are on the tram now?",
        (18, 7, 4),
        lambda a, b, c: a - b + c,
    ),
    (
        "Ines buys {} packs of {} stamps and uses {} stamps. How many stamps does she have left?",
        (3, 10, 8),
        lambda a, b, c: a * b - c,
    ),
    (
        "Omar picks {} red and {} white tulips. He puts {} in each vase. How many vases does he fill?",
        (12, 18, 5),
        lambda a, b, c: (a + b) / c,
    ),
    (
        "Lena has {} dollars. She buys {} maps for {} dollars each. How many dollars does she have left?",
        (50, 4, 6),
        lambda a, b, c: a - b * c,
    ),
]


def main() -> None:
    for number, (text, values, rule) in enumerate(PROBLEMS, 1):
        row = {"id": f"sample-{number}", "question": text.format(*values), "answer": f"{rule(*values):g}"}
        print(json.dumps(row))


if __name__ == "__main__":
    main()
