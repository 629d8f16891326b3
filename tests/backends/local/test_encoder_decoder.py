import functools

import pytest
import torch
from transformers import AutoConfig, AutoModelForSeq2SeqLM

from mgv_llm import MGV
from mgv_llm.backends.local.loading import load
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.errors import BackendError
from tests.backends.local.driving import ask, backend_of, run
from tests.tiny import BOS, EOS, START, VOCAB, tiny_tokenizer

TOKENIZER = tiny_tokenizer(None)
TOKENIZER.model_max_length = 64
SHAPES = {
    "t5": {"d_model": 32, "d_kv": 8, "d_ff": 48, "num_layers": 2, "num_heads": 4},  # relative positions
    "bart": {"d_model": 32, "max_position_embeddings": 64, "forced_eos_token_id": None}  # absolute ones
    | {
        f"{part}_{name}": size
        for part in ("encoder", "decoder")
        for name, size in {"layers": 2, "attention_heads": 4, "ffn_dim": 48}.items()
    },
}
REQUESTS = [
    ask("Hi", 3),
    ask("What is 2 + 2?", 14),
    Request(Prompt("A longer question than those?", opening="It is"), 6),
    ask("Hi", 9),
    Request(Prompt("Why?", opening="Because of the"), 2),
    ask("Last", 11),
]


@functools.cache
def model_of(architecture):
    ids = {"bos_token_id": BOS, "eos_token_id": EOS, "pad_token_id": START, "decoder_start_token_id": START}
    config = AutoConfig.for_model(architecture, vocab_size=VOCAB, **ids, **SHAPES[architecture])
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.manual_seed(0)
        model = AutoModelForSeq2SeqLM.from_config(config)
        for weight in model.parameters():
            if weight.ndim > 1:
                weight.normal_(std=0.3)
    return model.eval()


@functools.cache
def generated(model, text, request):
    """The log-probabilities at each step of `generate`."""
    start = [START, *TOKENIZER(request.prompt.opening, add_special_tokens=False)["input_ids"]]
    output = model.generate(
        **TOKENIZER(text, return_tensors="pt"),
        decoder_input_ids=torch.tensor([start]),
        max_new_tokens=request.max_tokens,
        output_logits=True,
        return_dict_in_generate=True,
    )
    return torch.cat(output.logits).log_softmax(-1)


def assert_as_generate(model, text, request, reply):
    logprobs = generated(model, text, request)
    entropies = -(logprobs.exp() * logprobs).sum(-1)
    assert [token.logprob for token in reply.tokens] == pytest.approx(logprobs.amax(-1).tolist(), abs=2e-4)
    assert [token.entropy for token in reply.tokens] == pytest.approx(entropies.tolist(), abs=2e-4)


@pytest.mark.parametrize("architecture", SHAPES)
@pytest.mark.parametrize(("batch_size", "engine"), [(1, "plain"), (3, "plain"), (3, "auto"), (64, "auto")])
def test_replies_equal_generates_whatever_their_neighbours(architecture, batch_size, engine):
    model = model_of(architecture)
    requests = [ask("A very long one. " * 9, 8), *REQUESTS] if architecture == "t5" else REQUESTS
    replies = run(backend_of(model, TOKENIZER, batch_size=batch_size, engine=engine), requests)
    for request, reply in zip(requests, replies, strict=True):
        assert_as_generate(model, request.prompt.message, request, reply)


@pytest.mark.parametrize("architecture", SHAPES)
def test_a_finished_row_is_replaced_at_once(architecture):
    backend = backend_of(model_of(architecture), TOKENIZER, batch_size=2)
    for ticket, length in enumerate([6, 2, 1, 3]):
        backend.submit(ticket, ask("Hi", length))
    assert [[ticket for ticket, _ in backend.poll()] for _ in range(6)] == [[], [1], [2], [], [], [0, 3]]


def test_rows_with_relative_positions_share_each_call():
    model, sizes = model_of("t5"), []
    backend = backend_of(model, TOKENIZER, engine="plain")
    with model.lm_head.register_forward_pre_hook(lambda _, given: sizes.append(len(given[0]))):
        run(backend, [ask("Hi", 3), Request(Prompt("Why?", opening="So"), 3)])
    assert sizes == [2, 2, 2]


def test_a_failing_reply_is_cut_and_its_neighbour_goes_on():
    cut = Cut(floor=0.0, block=2, thresholds=(0.0,), goal=1.0)  # any doubt in two tokens is too much
    replies = run(backend_of(model_of("t5"), TOKENIZER), [ask("Hi", 6, cut=cut), ask("Hi", 6)])
    assert [(each.finish, each.usage.generated) for each in replies] == [("cut", 2), ("length", 6)]


def test_a_source_is_read_once_and_what_cannot_be_given_is_missing():
    backend = backend_of(model_of("t5"), TOKENIZER)
    first, second = run(backend, [ask("Hello", 1, score="Hello", hidden=True), ask("Hello", 0)])
    # A start token and five bytes for the encoder, and the decoder's start token.
    assert [(each.usage.prompt, each.usage.prompt_cached) for each in (first, second)] == [(7, 0), (7, 7)]
    assert (backend.abilities.scores, first.scored, second.tokens) == (False, (), ())
    assert (len(first.hidden), len(first.alternatives)) == (64, 20)


def test_the_earliest_examples_give_way_to_the_trained_length():
    turns = (("one " * 9, "1"), ("two", "2"), ("three", "3"))
    request = Request(Prompt("four", "Count.", turns), 3)
    (reply,) = run(backend_of(model_of("t5"), TOKENIZER), [request])
    text = "Count.\n\nQ: two\nA: 2\n\nQ: three\nA: 3\n\nQ: four\nA:"
    assert_as_generate(model_of("t5"), text, request, reply)


@pytest.mark.parametrize(("architecture", "longest"), [("t5", 256), ("bart", 64)])
def test_a_long_question_is_read_whole_or_refused(architecture, longest):
    model, requests = model_of(architecture), [ask("a" * (longest - 1), 2), ask("a" * longest)]
    fits, refused = run(backend_of(model, TOKENIZER), requests)
    assert_as_generate(model, requests[0].prompt.message, requests[0], fits)
    assert isinstance(refused, BackendError)
    assert f"{longest + 1} tokens and the model's encoder reads at most {longest}" in str(refused)


def test_a_reply_ends_with_the_decoders_positions():
    requests = [Request(Prompt("Hi", opening="a" * length), 50) for length in (60, 63)]
    fits, refused = run(backend_of(model_of("bart"), TOKENIZER), requests)
    assert (fits.finish, fits.usage.generated) == ("length", 3)
    assert "the model's context holds 64" in str(refused)


def test_a_folder_loads_and_a_model_in_training_runs_without_dropout(tmp_path):
    model_of("t5").save_pretrained(tmp_path)
    TOKENIZER.save_pretrained(tmp_path)
    model, tokenizer = load(str(tmp_path), ModelConfig(device="cpu", dtype="float32"))
    (reply,) = run(backend_of(model.train(), tokenizer), REQUESTS[:1])
    assert_as_generate(model_of("t5"), "Hi", REQUESTS[0], reply)
    assert model.encoder.training
    config = {"generation": {"max_attempts": 1, "allowance": 0.01}}
    assert MGV(model, tokenizer, store=":memory:", config=config).solve("Is ice cold?").tokens.generated
