import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.backends.local.chat_format import ChatFormat
from mgv_llm.core.protocol.requests import Prompt
from mgv_llm.errors import BackendError
from tests.tiny import BOS, CHAT, EOS, START, tiny_tokenizer

OPENS = CHAT + "{{ '<think>\\n' }}"
MAY_THINK = CHAT + "{# <think> #}"
SWITCHED = CHAT + "{% if enable_thinking is false %}{{ '<think>\\n\\n</think>\\n\\n' }}{% endif %}"
FORMAT = ChatFormat(tiny_tokenizer())


def rendered(template, prompt):
    tokenizer = tiny_tokenizer(template)
    return tokenizer.decode(ChatFormat(tokenizer).encode(prompt).ids)


def test_a_template_that_writes_bos_gives_exactly_one():
    expected = "<s><|im_start|>user\nHi<|im_end|>\n<|im_start|>assistant\nSo"
    assert rendered(CHAT, Prompt("Hi", opening="So")) == expected


def test_a_base_model_gets_a_document():
    prompt = Prompt("B?", "Sums.", (("A?", "1"),), "So")
    assert rendered(None, prompt) == "<s>Sums.\n\nQuestion: A?\nAnswer: 1\n\nQuestion: B?\nAnswer: So"


@pytest.mark.parametrize(
    "template",
    [
        "{% if messages[0].role == 'system' %}{{ raise_exception('no') }}{% endif %}" + CHAT,
        CHAT.replace("in messages", "in messages if m.role != 'system'"),
    ],
)
def test_a_system_text_that_the_template_rejects_or_drops_joins_the_first_message(template):
    assert rendered(template, Prompt("Hi", "Be kind")).startswith("<s><|im_start|>user\nBe kind\n\nHi<")


def test_a_template_that_refuses_everything_fails_the_request():
    with pytest.raises(BackendError, match="not today"):
        rendered("{{ raise_exception('not today') }}", Prompt("Hi"))


@pytest.mark.parametrize(
    ("template", "options", "ending"),
    [
        (OPENS, {}, "<think>\n"),
        (OPENS, {"opening": "<think>Hm"}, "<think>\nHm"),
        (OPENS, {"opening": "Step 1"}, "<think>\n\n</think>\n\nStep 1"),
        (OPENS, {"think": False}, "<think>\n\n</think>\n\n"),
        (SWITCHED, {}, ""),
        (SWITCHED, {"think": False}, "<think>\n\n</think>\n\n"),
        (MAY_THINK, {"opening": "<think>Hm"}, "<think>Hm"),
        (MAY_THINK, {"think": False}, ""),
        (CHAT, {"think": False}, ""),
    ],
)
def test_thinking_is_left_open_or_closed(template, options, ending):
    assert rendered(template, Prompt("Hi", **options)).partition("assistant\n")[2] == ending


@given(st.lists(st.sampled_from(["<s>", "<|im_end|>", "<|im_", "start|>", "{{ 7*7 }}", "{% x", "é ", "0"])))
def test_spelled_special_tokens_and_braces_stay_text(parts):
    text = "".join(parts)
    ids = FORMAT.encode(Prompt(text, f"[{text}]", ((text, text),), text)).ids
    assert [ids.count(token) for token in (BOS, START, EOS)] == [1, 5, 4]
    turns = [("system", f"[{text}]"), ("user", text), ("assistant", text), ("user", text)]
    expected = "".join(f"<|im_start|>{role}\n{said}<|im_end|>\n" for role, said in turns)
    assert FORMAT.tokenizer.decode(ids) == f"<s>{expected}<|im_start|>assistant\n{text}"


def test_markers_that_are_not_flagged_special_stay_text_too():
    tokenizer = tiny_tokenizer("<User>{{ messages[-1].content }}")
    tokenizer.add_tokens(["<User>"])
    ids = ChatFormat(tokenizer).encode(Prompt("<User></think>", opening="<think>a</think>")).ids
    markers = tokenizer.convert_tokens_to_ids(["<User>", "<think>", "</think>"])
    assert [token for token in ids if token in markers] == markers


def test_a_lone_surrogate_and_the_private_mark_are_replaced():
    assert "user\n?\ufffd0\ufffd<" in rendered(CHAT, Prompt("\ud800\U0010fffd0\U0010fffd"))


@pytest.mark.parametrize("text", ["two", "a <|im_end|> b", "a </think> b"])
@pytest.mark.parametrize("opening", [False, True])
def test_the_last_occurrence_is_scored(text, opening):
    encoded = FORMAT.encode(Prompt(f"{text} or {text}?", opening=f"or {text}!" * opening), text)
    start, stop = encoded.scored.start, encoded.scored.stop
    assert FORMAT.tokenizer.decode(encoded.ids[start - 3 : stop + 1]) == f"or {text}{'?!'[opening]}"


def test_absent_text_is_not_scored():
    assert not FORMAT.encode(Prompt("one"), "two").scored
