import pytest
from tokenizers import Tokenizer, decoders, models, normalizers
from transformers import PreTrainedTokenizerFast

from mgv_llm.backends.local.chat_format import ChatFormat
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.signals import Picked
from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Prompt, Request
from tests.tiny import CHAT, tiny_tokenizer

OPENS = CHAT + "<think>"


def reply_to(script, tokenizer=None, opening="", logprob=-0.1, **options):
    """The reply of a model that would say `script`."""
    chat = ChatFormat(tokenizer or tiny_tokenizer())
    ids = chat.tokenizer(script, add_special_tokens=False)["input_ids"]
    request = Request(Prompt("Hi", opening=opening), len(ids), **options)
    row = Row(0, request, chat, {chat.tokenizer.eos_token_id}, 999)
    for token in ids:
        if not row.finish:
            row.add(Picked(token, logprob, 0.5, [token], [logprob]))
    return row.response()


def test_a_stop_string_across_tokens_is_removed_and_named():
    reply = reply_to("4 END more", stop=("END", "more"))
    assert (reply.text, reply.finish, reply.stopped_at, reply.usage.generated) == ("4 ", "stop", "END", 5)


def test_eos_is_counted_and_not_shown():
    reply = reply_to("4<|im_end|>5")
    assert (reply.text, reply.finish, reply.stopped_at, reply.usage.generated) == ("4", "stop", None, 2)


def test_a_base_model_stops_before_inventing_a_problem():
    assert reply_to(" 4\nQuestion: and", tiny_tokenizer(None)).text == " 4"


@pytest.mark.parametrize(
    ("template", "opening", "script", "text"),
    [
        (CHAT, "", "<think>a\nb</think>\n4\nc", "<think>a\nb</think>\n4"),
        (OPENS, "", "a\nb</think>\n4\nc", "<think>a\nb</think>\n4"),
        (OPENS, "<think>a", "\nb</think>\n4\nc", "\nb</think>\n4"),
        (OPENS, "", "a\nb", "<think>a\nb"),
    ],
)
def test_stop_strings_wait_for_the_end_of_thinking(template, opening, script, text):
    reply = reply_to(script, tiny_tokenizer(template), opening, stop=("\n",))
    assert reply.text == text
    assert "".join(token.text for token in reply.tokens).startswith(text)


def test_characters_of_several_tokens_arrive_whole():
    assert [token.text for token in reply_to("é€").tokens] == ["", "é", "", "", "€"]


@pytest.mark.parametrize("opening", ["a", "🙂🙂"])
def test_a_sentencepiece_tokenizer_keeps_its_spaces_and_runs_of_bytes(opening):
    symbols = ["▁", "a", *(f"<0x{byte:02X}>" for byte in range(256))]
    core = Tokenizer(models.BPE({symbol: n for n, symbol in enumerate(symbols)}, [], byte_fallback=True))
    core.normalizer = normalizers.Replace(" ", "▁")
    steps = [decoders.Replace("▁", " "), decoders.ByteFallback(), decoders.Fuse(), decoders.Strip(" ", 1)]
    core.decoder = decoders.Sequence(steps)
    for script in ("🙂🙂🙂🙂 a  a", " a"):
        assert reply_to(script, PreTrainedTokenizerFast(tokenizer_object=core), opening).text == script


@pytest.mark.parametrize(
    ("script", "logprob", "finish", "length"),
    [("abcdefghijkl", -0.1, "length", 12), ("abcdefghijkl", -2.0, "cut", 8), ("ab" * 40, -0.1, "cut", 48)],
)
def test_a_collapse_or_a_loop_is_cut(script, logprob, finish, length):
    reply = reply_to(script, logprob=logprob, cut=Cut(-1.0, 4, (-1.5, -1.5), 9.0))
    assert (reply.finish, len(reply.tokens)) == (finish, length)
