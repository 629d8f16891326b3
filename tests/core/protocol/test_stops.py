import pytest

from mgv_llm.core.protocol.stops import find_stop


@pytest.mark.parametrize(
    ("opening", "text", "expected"),
    [
        ("", "a=b\nc", (1, "=")),
        ("", "a\nb=c", (1, "\n")),
        ("", "abc", None),
        ("", "\n\n4\n", (3, "\n")),
        ("1+1=", "2\n", (1, "\n")),
        ("4", "\n", (0, "\n")),
        ("", "<think>a=b\n", None),
        ("<think>a", "=b", None),
        ("<think>a", "=</think>\n\n4\n", (12, "\n")),
    ],
)
def test_the_first_stop_in_the_reply_proper(opening, text, expected):
    assert find_stop(opening, text, ["\n", "="]) == expected
