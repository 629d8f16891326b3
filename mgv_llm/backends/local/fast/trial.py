"""Finds the fastest way in which the fast engine reproduces a model's own forward pass on this device.

State-space and hybrid layers, soft caps, attention sinks, longrope and a model on several devices have none,
and go to the plain engine.
"""

import logging

import torch

from mgv_llm.backends.local.devices import MemoryShare
from mgv_llm.backends.local.fast import attention
from mgv_llm.backends.local.fast.attention import Flash, Kernel, Lookup, Span
from mgv_llm.backends.local.fast.layers import fuse_norms, pack_linear_layers
from mgv_llm.backends.local.fast.pool import Page, PageLayout, Pool
from mgv_llm.backends.local.fast.runner import WARM_UPS, Runner, run_line
from mgv_llm.backends.local.network import Network, is_spread, rope_switches, rounding_of, shallow_copy
from mgv_llm.backends.local.row import Draw

_STEPS = WARM_UPS + 2  # of decoding, so that a graph is captured and then replayed on new inputs
_LONGEST_WINDOW = 2048  # tokens that the trial's text goes past

log = logging.getLogger(__name__)


def ways_for(device: torch.device) -> list[tuple[Kernel, bool, bool]]:
    """A kernel, whether shapes are static, and whether passes are captured as graphs; the fastest first."""
    if device.type == "cuda":
        return [(kernel, True, graphs) for kernel in (Flash, Lookup) for graphs in (True, False)]
    return [(Lookup, device.type != "cpu", False)]


def tried_runner(plain: Network) -> Runner:
    """A runner on a copy of the model that shares its weights. Raises, with the reason, if none is exact."""
    _check_config(plain)
    model = shallow_copy(plain.model)
    model.config._attn_implementation = attention.NAME
    (pack_linear_layers if plain.device.type == "cpu" else fuse_norms)(model)
    network, ways = Network(model), ways_for(plain.device)
    for way in ways[:-1]:
        try:
            return _checked(runner_for(network, *way), plain)
        except Exception:  # this torch or this GPU lacks the kernel, or the model cannot be captured
            log.debug("the fast engine cannot run as %s", way, exc_info=True)
    return _checked(runner_for(network, *ways[-1]), plain)


def runner_for(network: Network, kernel: Kernel, static: bool, graphs: bool) -> Runner:
    """An untried runner, with pages that fit the keys and values that the model's layers are seen to make."""
    seen: list[tuple[torch.Size, torch.Size, torch.dtype]] = []
    windows = []

    def note(
        query: torch.Tensor, key: torch.Tensor, value: torch.Tensor, _: float, window: int
    ) -> torch.Tensor:
        seen.append((key.shape, value.shape, key.dtype))
        windows.append(window)
        return query.new_zeros(*query.shape[:2], value.shape[-1])

    line, config = torch.zeros(2, 1, dtype=torch.long, device=network.device), network.config
    run_line(network, note, line, line[0])
    if len(seen) != config.num_hidden_layers or len(set(seen)) != 1 or seen[0][0] != seen[0][1]:
        raise NotImplementedError("its layers do not all have standard attention of one shape")
    slides = "sliding_attention" in (getattr(config, "layer_types", None) or ["sliding_attention"])
    if slides and getattr(config, "sliding_window", None) and not any(windows):
        raise NotImplementedError("its sliding window is applied by a mask alone")
    (_, heads, size), _, dtype = seen[0]
    layout = PageLayout(kernel.PAGE, *kernel.page_shapes(heads, size), len(seen), dtype, network.device)
    return Runner(network, kernel, layout, static, graphs)


def _check_config(plain: Network) -> None:
    kinds = set(getattr(plain.config, "layer_types", None) or ()) - {"full_attention", "sliding_attention"}
    if is_spread(plain.model):
        raise NotImplementedError("it is spread over several devices")
    if kinds:
        raise NotImplementedError(f"it has {min(kinds).replace('_', ' ')} layers")
    if rope_switches(plain.config):
        raise NotImplementedError("its positions are encoded differently in long texts")
    if not {"position_ids", "logits_to_keep"} <= set(plain.parameters):
        raise NotImplementedError("its forward takes no position_ids or logits_to_keep")
    if plain.model.get_output_embeddings() is None:
        raise NotImplementedError("it does not name its output layer")


def _checked(runner: Runner, plain: Network) -> Runner:
    """Reads and decodes a text beside a start of it, and compares both with the model's own forward pass.

    State kept anywhere but in attention, or positions not taken from `position_ids`, would show. Away from
    the CPU, where the tests run, the text also crosses pages and the model's window.
    """
    config, layout, length = plain.config, runner.layout, 12
    if runner.is_static:
        window = min(getattr(config, "sliding_window", None) or 0, _LONGEST_WINDOW)
        length = (window // layout.tokens + 2) * layout.tokens + 2 * _STEPS
        length = min(length, getattr(config, "max_position_embeddings", None) or length)
    ids = [(11 + 7 * at) % min(config.vocab_size, 997) for at in range(length)]
    pool, pages = Pool(layout, MemoryShare(layout.device, 1e-9), 0), list[Page]()
    pool.extend(pages, length + layout.tokens, must=True)
    *long, short = (page.index for page in reversed(pages))

    def span(table: list[int], start: int, stop: int) -> Span:
        return Span(ids[start:stop], start, table[: pool.pages_for(stop)])

    runner.run(pool, [span(long, 0, 5)], [], [])
    runner.run(pool, [span([short], 0, 3), span(long, 5, length - _STEPS)], [], [])
    places = [(3 + step, length - _STEPS + step) for step in range(_STEPS)]
    line, keep = (torch.tensor(each, device=plain.device) for each in ([ids], places))
    expected = plain(input_ids=line, logits_to_keep=keep.flatten(), use_cache=False).logits[0].float().cpu()
    allowed, draws = rounding_of(expected, layout.dtype), [Draw(), Draw(1.0, 1e-6)]
    for (near, far), logprobs in zip(places, expected.log_softmax(-1).split(2), strict=True):
        picks = runner.run(pool, [], [span([short], near, near + 1), span(long, far, far + 1)], draws)[0]
        for picked, own in zip(picks, logprobs, strict=True):
            found = torch.tensor([picked.logprob, *picked.top_logprobs])
            gap = (found - own[[picked.token, *picked.top_ids]]).abs().mean()
            if not (gap <= 2 * allowed and own.max() - own[picked.token] <= 8 * allowed):
                raise NotImplementedError("its logits differ under paged attention")
    runner.forget()
    return runner
