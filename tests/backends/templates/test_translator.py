import pytest

from tests.backends.templates.families import ANALYSIS, FINAL, TO_FINAL, template_of


def translated(family, text, size, before=""):
    translator = template_of(family).translator(before)
    pieces = [text[at : at + size] for at in range(0, len(text), size)]
    return "".join(map(translator.add, pieces)) + translator.rest()


@pytest.mark.parametrize("size", [1, 3, 999])
@pytest.mark.parametrize(
    ("family", "text"),
    [
        ("asked for", "[THINK]maybe 17[/THINK]42"),
        ("harmony", f"{ANALYSIS}maybe 17{TO_FINAL}42<|end|><|start|>user"),
        (
            "harmony",
            f"{ANALYSIS}maybe 17<|end|><|start|>assistant<|channel|>final <|constrain|>json<|message|>42",
        ),
        ("wrapped", "<think>maybe 17</think><response>42</response>"),
        ("channel", "<|channel>thoughtmaybe 17<channel|>42"),
        ("budget", "<seed:think>maybe 17</seed:think>42"),
        ("unheard of", "<muse>maybe 17<eom><go><say>42<eom>"),
    ],
)
def test_markers_are_translated_however_they_are_split(family, text, size):
    assert translated(family, text, size) == "<think>maybe 17</think>42"


@pytest.mark.parametrize(
    ("family", "before", "text", "expected"),
    [
        ("harmony", "", f"{FINAL}42", "42"),
        ("harmony", "<think>so", f" 17{TO_FINAL}42", " 17</think>42"),
        ("harmony", "", f"{ANALYSIS}17<|end|><|start|>", "<think>17"),
        ("asked for", "", "a[0] < b[", "a[0] < b["),
        ("asked for", "", "[THINK]it says </think> 17", "<think>it says < /think> 17"),
    ],
)
def test_what_is_not_a_whole_thought(family, before, text, expected):
    assert translated(family, text, 1, before) == expected
