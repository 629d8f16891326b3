"""Print the bundled problem set, which is kept in mgv_llm/data/datasets/sample.jsonl."""

import json
from collections.abc import Callable

# The same numbers fill the text and feed the rule, so a question and its gold cannot drift apart.
SUMS: list[tuple[str, tuple[int, ...], Callable[..., float]]] = [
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
# The rest were chosen to be easy, so that a tiny model has something to show. They measure nothing.
YES_OR_NO = [
    ("All ferns are plants. Every plant needs water. Does a fern need water?", "yes"),
    ("No fish can fly. A trout is a fish. Can a trout fly?", "no"),
    ("The shop is closed on Sundays. Today is Sunday. Is the shop open today?", "no"),
    ("Everyone in the choir can sing. Petra is in the choir. Can Petra sing?", "yes"),
    ("If it rains, the match is cancelled. It is raining. Is the match cancelled?", "yes"),
    ("Only members may use the pool. Jonas is not a member. May Jonas use the pool?", "no"),
    ("The key is in the box. The box is in the kitchen. Is the key in the kitchen?", "yes"),
    ("Kim never eats meat. Ham is meat. Does Kim eat ham?", "no"),
]
# In each, the right option has a star.
OPTIONS = [
    ("Dara wants to cut a sheet of paper. What should she use?", "*scissors", "a pillow", "a cup"),
    ("Which of these is not an animal?", "a horse", "a sparrow", "*a carrot"),
    ("Theo has not eaten all day. How does he most likely feel?", "full", "*hungry", "tall"),
    ("The street is wet and people carry umbrellas. What is the weather like?", "*rainy", "dry", "sunny"),
    ("Ola needs to post a letter. Where should she go?", "a bakery", "a beach", "*a post office"),
    ("A bird lives in a nest. Where does a bee live?", "in a pond", "*in a hive", "in a stable"),
    ("The room is too dark to read in. What would help?", "*a lamp", "a blanket", "a radio"),
    ("Yesterday was Monday. What day is tomorrow?", "Tuesday", "*Wednesday", "Sunday"),
    ("Which of these is the heaviest?", "a feather", "a coin", "*a truck"),
    ("Which of these meals comes first in the day?", "dinner", "*breakfast", "lunch"),
]
ORDERINGS = [
    ("Ada is taller than Ben. Ben is taller than Cleo. Who is the tallest?", "Ada"),
    ("Paul arrived after Rosa. Tim arrived after Paul. Who arrived last?", "Tim"),
    ("Eva is faster than Finn. Gus is faster than Eva. Who is the fastest?", "Gus"),
    ("Sara woke up before Tom, but after Uma. Who woke up first?", "Uma"),
]


def lettered(question: str, *options: str) -> tuple[str, str]:
    by_letter = dict(zip("ABC", options, strict=True))
    lines = [f"({letter}) {option.removeprefix('*')}" for letter, option in by_letter.items()]
    (right,) = (letter for letter, option in by_letter.items() if option.startswith("*"))
    return "\n".join([question, *lines]), right


def main() -> None:
    """New problems go at the end, so that those in someone's unfinished run keep their ids."""
    problems = [(text.format(*values), f"{rule(*values):g}") for text, values, rule in SUMS]
    problems += YES_OR_NO + [lettered(*each) for each in OPTIONS] + ORDERINGS
    for number, (question, answer) in enumerate(problems, 1):
        print(json.dumps({"id": f"sample-{number}", "question": question, "answer": answer}))


if __name__ == "__main__":
    main()
