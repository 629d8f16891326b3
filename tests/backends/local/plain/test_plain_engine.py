import logging

import pytest
import torch

from mgv_llm.backends.local.fast.engine import FastEngine
from mgv_llm.backends.local.plain import batch
from mgv_llm.backends.local.plain import engine as plain
from tests.backends.local.driving import ask, assert_greedy, backend_of, model_of, prompt_ids, run
from tests.tiny import tiny_model

JOINED = [
    *("qwen3_5_text", "qwen3_next", "gemma4_text", "gpt_oss", "lfm2", "deepseek_v3"),
    *("granitemoehybrid", "nemotron_h", "llama4_text", "mamba"),
]
# In three seats, rows shorter and longer than those seated come and go, and cross Llama 4's period of 40.
COMINGS = [ask("Hi", 22), ask("What is 12 times 12, less 44?", 3), ask("Hi", 5), ask("Why? " * 9, 4)]
COMINGS += [ask("ok", 1), ask("a", 9), ask("a", 2)]


def endless(name="llama", **options):
    """A model that never ends a reply by itself."""
    model = tiny_model(name, **options)
    model.lm_head.register_forward_hook(lambda _, __, logits: logits.index_fill(-1, torch.tensor(1), -30))
    return model


def submit(backend, requests):
    for ticket, request in enumerate(requests):
        backend.submit(ticket, request)


def watch(model):
    """The lines, new tokens and whole width of each pass from now on."""
    passes = []

    def note(_, args, inputs):
        passes.append((*inputs["input_ids"].shape, inputs["attention_mask"].shape[1]))

    model.register_forward_pre_hook(note, with_kwargs=True)
    return passes


@pytest.fixture
def unknown_cache(monkeypatch):
    monkeypatch.setattr(batch, "_KNOWN_LAYERS", set())


@pytest.mark.parametrize("name", JOINED)
def test_rows_that_join_a_running_batch_equal_generate(name):
    backend = backend_of(model_of(name), batch_size=3)
    assert backend.engine.traits.joins
    assert_greedy(model_of(name), COMINGS, run(backend, COMINGS))


@pytest.mark.parametrize(
    ("name", "options", "found"),
    [
        ("minimax", {}, (True, False)),  # a cache class of its own
        ("bart", {"d_model": 32, "decoder_layers": 2, "forced_eos_token_id": None}, (True, True)),
        ("rwkv", {}, (False, False)),
    ],
)
def test_models_whose_caches_cannot_be_joined_equal_generate(name, options, found):
    model = tiny_model(name, **options)
    backend = backend_of(model, batch_size=3)
    known = backend.engine.traits
    assert (known.caches, known.batches, known.joins) == (*found, False)
    assert_greedy(model, COMINGS[1:], run(backend, COMINGS[1:]))


def test_a_join_that_changes_the_logits_is_found_at_load_and_not_used(monkeypatch):
    aligned = batch._aligned
    monkeypatch.setattr(batch, "_aligned", lambda parts, width: aligned(parts, width).flip(-2))
    backend = backend_of(model_of("lfm2"), batch_size=3)
    assert not backend.engine.traits.joins
    assert_greedy(model_of("lfm2"), COMINGS, run(backend, COMINGS))


def test_a_finished_row_is_replaced_at_the_next_step():
    backend = backend_of(endless("lfm2"), batch_size=2)
    submit(backend, [ask("long", 12), ask("a", 3), ask("bb", 4), ask("ccc", 2)])
    assert {ticket: step for step in range(1, 13) for ticket, _ in backend.poll()} == {
        1: 3,
        2: 7,
        3: 9,
        0: 12,
    }


def test_a_busy_batch_gathers_a_stream_of_checks_for_at_most_two_steps():
    backend = backend_of(endless(), engine="plain", batch_size=36)
    submit(backend, [ask("Hi", 20)] * 32)
    for _ in range(3):
        backend.poll()
    answered = []
    for ticket in range(100, 107):
        backend.submit(ticket, ask("ok", 1))
        answered.append([done for done, _ in backend.poll()])
    assert answered == [[100], [], [], [101, 102, 103], [], [], [104, 105, 106]]


def test_padding_is_bounded_and_is_cut_when_the_longest_row_leaves():
    model = endless()
    backend = backend_of(model, engine="plain")
    passes = watch(model)
    short = len(prompt_ids(ask("0")))
    run(backend, [ask("0" + "x" * 30, 2), ask("0", 3), ask("1", 3)])
    assert passes[-2:] == [(3, 1, short + 31), (2, 1, short + 2)]
    passes.clear()
    run(backend, [ask("x" * 900, 2), *(ask(str(n), 2) for n in range(9))])
    tokens = short + 900 + 9 * (short + 1)
    assert sum(lines * width for lines, new, width in passes if new == 1) <= 1.5 * tokens + 10 * 128
    assert sum(lines * width for lines, new, width in passes if new > 1) <= 1.25 * tokens + 10 * 8


@pytest.mark.parametrize("name", ["gpt_oss", "qwen3_5_text", "mamba"])
def test_a_long_text_is_read_in_pieces_if_the_model_allows(name, monkeypatch):
    monkeypatch.setattr(plain, "_PIECE", 24)
    model, widths = tiny_model(name), []
    backend, requests = backend_of(model), [ask("Why? " * 9, 4), ask("Why? " * 8, 1), ask("Hi", 3)]
    model.get_input_embeddings().register_forward_pre_hook(lambda _, given: widths.append(given[0].shape[1]))
    replies = run(backend, requests)
    assert max(widths) == (len(prompt_ids(requests[0])) if name == "mamba" else 24)
    assert_greedy(model, requests, replies)


def test_a_layer_that_forgets_between_pieces_is_found_in_half_precision_too():
    assert not backend_of(tiny_model("mamba").bfloat16()).engine.traits.reads_in_pieces


def test_rows_of_any_lengths_share_a_pass_where_padding_costs_less_than_the_weights():
    model = endless(intermediate_size=4096)  # 3 MB, where 700 places of padding take 0.45
    backend = backend_of(model, engine="plain", batch_size=2)
    passes = watch(model)
    run(backend, [ask("x" * 700, 3), ask("y", 3)])
    assert [lines for lines, new, _ in passes if new == 1] == [1, 2, 1]  # the second is read a step later


def test_the_footprint_counts_windows_states_and_the_layer_at_work():
    layer = 2 * 2 * 8 * 4  # keys and values, 2 heads of 8 float32 numbers
    at_work = 3 * layer  # one copy as it grows, and one for each of the 2 query heads that share a key
    assert backend_of(model_of("gpt_oss")).engine.traits.footprint.at(100) == 116 * layer + 100 * at_work
    convolution = 32 * 3 * 4
    assert backend_of(model_of("lfm2")).engine.traits.footprint.at(100) == convolution + 100 * (
        layer + at_work
    )


@pytest.mark.parametrize("joins", [True, False])
def test_rows_are_paused_when_memory_runs_short_and_resume_with_their_text(joins, monkeypatch, request):
    if not joins:
        request.getfixturevalue("unknown_cache")
    places = 130  # the room, in tokens of 640 bytes; each row ends at about 60
    monkeypatch.setattr(plain.MemoryShare, "room", lambda _: places * 640)
    monkeypatch.setattr(plain, "_AHEAD", 8)
    model = endless()
    backend = backend_of(model, engine="plain")
    requests = [ask("x" * n, 40) for n in range(5)]
    samples = [ask("x" * n, 40, temperature=1.0, seed=n) for n in range(4)]
    alone = [run(backend, [sample])[0].text for sample in samples]
    passes, replies, held, seated = watch(model), {}, [], []
    submit(backend, requests + samples)
    while len(replies) < 9:
        replies |= backend.poll()
        held.append(sum(lines * width for lines, _, width in passes))
        seated.append(len(backend.engine._seats))
        passes.clear()
    assert max(held) <= places and max(seated) == 4
    assert [replies[n].text for n in range(5, 9)] == alone
    assert_greedy(endless(), requests, [replies[n] for n in range(5)])
    reread = [replies[n].usage.prompt - len(prompt_ids(requests[n])) for n in range(5)]
    assert max(reread) > len(prompt_ids(requests[0]))
    assert {reply.usage.generated for reply in replies.values()} == {40}


def test_rows_run_one_at_a_time_when_there_is_no_room_at_all(monkeypatch):
    monkeypatch.setattr("mgv_llm.backends.local.memory.free_bytes", lambda device: 0)
    assert_greedy(model_of("lfm2"), COMINGS, run(backend_of(model_of("lfm2")), COMINGS))


def test_a_failing_check_is_not_blamed_on_a_row_before_it():
    model = tiny_model("lfm2")
    backend, bad = backend_of(model, batch_size=4), ask("~" * 30, 1)

    def fault(_, given):
        if given[0].shape[1] == len(prompt_ids(bad)):
            raise ValueError("bad row")

    model.get_input_embeddings().register_forward_pre_hook(fault)
    *replies, failure = run(backend, [ask("Hi", 5), ask("a", 9), bad])
    assert "bad row" in str(failure)
    assert_greedy(model_of("lfm2"), [ask("Hi", 5), ask("a", 9)], replies)


def test_longrope_equals_generate_before_across_and_past_its_switch_whatever_the_neighbours():
    rope = {"rope_type": "longrope", "short_factor": [1.0] * 4, "long_factor": [2.0, 4.0, 8.0, 16.0]}
    model = tiny_model("phi3", original_max_position_embeddings=32, rope_parameters=rope)
    requests = [ask("Hi", 4), ask("Hi", 20), ask("Why? " * 9, 6), ask("a", 1), ask("Why? " * 4, 1)]
    requests += [ask("x" * (length - len(prompt_ids(ask("")))), 3) for length in (31, 32, 33)]
    assert_greedy(model, requests, run(backend_of(model), requests))


@pytest.mark.parametrize("engine", ["auto", "plain"])
def test_dynamic_rope_equals_generate_to_the_end_of_the_context(engine):
    model = endless(max_position_embeddings=48, rope_parameters={"rope_type": "dynamic", "factor": 4.0})
    requests = [ask("Hi", 48 - len(prompt_ids(ask("Hi")))), ask("Why? " * 5, 3), ask("a", 9)]
    backend = backend_of(model, engine=engine, batch_size=2)
    assert isinstance(backend.engine, FastEngine) == (engine == "auto")
    assert_greedy(model, requests, run(backend, requests))


@pytest.mark.parametrize(
    ("name", "engine", "level", "words"),
    [
        ("llama", "auto", logging.INFO, "using the fast engine on cpu"),
        ("llama", "plain", logging.INFO, "plain engine on cpu, since model.engine asks for it"),
        ("qwen3_next", "auto", logging.WARNING, "cannot run this model: it has linear attention layers"),
        ("rwkv", "auto", logging.WARNING, "each token rereads its text"),
    ],
)
def test_the_user_is_told_once_which_engine_runs_and_why(name, engine, level, words, caplog, monkeypatch):
    logger = logging.getLogger("mgv_llm.backends.local.backend")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    with caplog.at_level(logging.INFO, logger.name):
        run(backend_of(model_of(name), engine=engine), [ask("Hi", 2)])
    (note,) = [record for record in caplog.records if record.name == logger.name]
    assert words in note.getMessage() and note.levelno == level
