"""Tiny random-weight .gguf files, with the vocabulary of `tests.tiny`: one token a byte."""

import re

import gguf
import numpy as np

CHAT = (
    "{{ bos_token }}{% for m in messages %}<|im_start|>{{ m.role }}\n{{ m.content }}<|im_end|>\n{% endfor %}"
    "{% if add_generation_prompt %}<|im_start|>assistant\n{% endif %}"
)
BOS, EOS, START = range(3)
_PRINTABLE = [*range(33, 127), *range(161, 173), *range(174, 256)]
_BYTES = [chr(code) for code in (*_PRINTABLE, *range(256, 512 - len(_PRINTABLE)))]
# A file must have a merge, so a byte that UTF-8 never uses gives way to a pair of another such.
_BYTES[_BYTES.index("\xfe")] = "\xff\xff"
TOKENS = ["<s>", "<|im_end|>", "<|im_start|>", *_BYTES, "<think>", "</think>"]
WIDTH, INNER, LAYERS, HEAD = 64, 96, 2, 16

_ATTENTION = {
    "attn_q.weight": (WIDTH, WIDTH),
    "attn_k.weight": (2 * HEAD, WIDTH),
    "attn_v.weight": (2 * HEAD, WIDTH),
    "attn_output.weight": (WIDTH, WIDTH),
    "attn_norm.weight": (WIDTH,),
    "ffn_gate.weight": (INNER, WIDTH),
    "ffn_up.weight": (INNER, WIDTH),
    "ffn_down.weight": (WIDTH, INNER),
    "ffn_norm.weight": (WIDTH,),
}
_HEAD_NORMS = {"attn_q_norm.weight": (HEAD,), "attn_k_norm.weight": (HEAD,)}
_POST_NORMS = {"post_attention_norm.weight": (WIDTH,), "post_ffw_norm.weight": (WIDTH,)}
_SHAPES = {
    "llama": _ATTENTION,
    "qwen2": {**_ATTENTION, "attn_q.bias": (WIDTH,), "attn_k.bias": (2 * HEAD,), "attn_v.bias": (2 * HEAD,)},
    "qwen3": {  # transformers takes its heads to be 128 wide
        **_ATTENTION,
        **dict.fromkeys(_HEAD_NORMS, (128,)),
        **dict.fromkeys(("attn_k.weight", "attn_v.weight"), (256, WIDTH)),
        "attn_q.weight": (512, WIDTH),
        "attn_output.weight": (WIDTH, 512),
    },
    "lfm2": _ATTENTION | _HEAD_NORMS,  # a hybrid, whose first layer has a convolution in place of attention
    "gemma3": _ATTENTION | _HEAD_NORMS | _POST_NORMS,  # with a sliding window
    "mamba": {  # recurrent
        "attn_norm.weight": (WIDTH,),
        "ssm_in.weight": (4 * WIDTH, WIDTH),
        "ssm_conv1d.weight": (2 * WIDTH, 4),
        "ssm_conv1d.bias": (2 * WIDTH,),
        "ssm_x.weight": (4 + 2 * 16, 2 * WIDTH),
        "ssm_dt.weight": (2 * WIDTH, 4),
        "ssm_dt.bias": (2 * WIDTH,),
        "ssm_a": (2 * WIDTH, 16),
        "ssm_d": (2 * WIDTH,),
        "ssm_out.weight": (WIDTH, 2 * WIDTH),
    },
}
_SIZES = {
    "context_length": 16384,
    "embedding_length": WIDTH,
    "feed_forward_length": INNER,
    "block_count": LAYERS,
    "attention.head_count": WIDTH // HEAD,
    "attention.head_count_kv": 2,
    "attention.key_length": HEAD,
    "attention.value_length": HEAD,
    "rope.dimension_count": HEAD,
    "vocab_size": len(TOKENS),
}
_CONVOLUTION = {"conv": (WIDTH, 3), "in_proj": (3 * WIDTH, WIDTH), "out_proj": (WIDTH, WIDTH)}
_OWN_SIZES = {
    "qwen3": dict.fromkeys(("attention.key_length", "attention.value_length", "rope.dimension_count"), 128),
    "lfm2": {"attention.head_count_kv": [0, 2], "shortconv.l_cache": 3},
    "gemma3": {"attention.sliding_window": 16},
    "mamba": {
        "ssm.conv_kernel": 4,
        "ssm.inner_size": 2 * WIDTH,
        "ssm.state_size": 16,
        "ssm.time_step_rank": 4,
    },
}


def weights_of(architecture="llama", seed=0):
    """The end of text is never the likeliest token, so that a reply runs to its limit."""
    random = np.random.default_rng(seed)
    shapes = {
        f"blk.{n}.{name}": shape for n in range(LAYERS) for name, shape in _SHAPES[architecture].items()
    }
    shapes |= dict.fromkeys(("token_embd.weight", "output.weight"), (len(TOKENS), WIDTH))
    shapes["token_embd_norm.weight" if architecture == "lfm2" else "output_norm.weight"] = (WIDTH,)
    if architecture == "lfm2":
        shapes = {name: shape for name, shape in shapes.items() if not re.match("blk.0.attn_[qkvo]", name)}
        shapes |= {f"blk.0.shortconv.{name}.weight": shape for name, shape in _CONVOLUTION.items()}
    weights = {name: random.normal("norm" in name, 0.15, shape) for name, shape in shapes.items()}
    weights["output.weight"] *= 2
    weights["output.weight"][EOS] = 0
    return {name: (-abs(own) if "ssm_a" in name else own).astype("f4") for name, own in weights.items()}


def reciting(cycle):
    """Weights that follow each token of `cycle` with the next, and any other token with the first."""
    weights = {name: 0 * own + ("norm" in name) for name, own in weights_of().items()}
    ids = [TOKENS.index({" ": "Ġ", "\n": "Ċ"}.get(token, token)) for token in cycle]
    weights["token_embd.weight"][:, 0] = 1
    weights["output.weight"][ids[0], 0] = 2
    for place, token in enumerate(ids, 1):
        weights["token_embd.weight"][token] = np.eye(WIDTH)[place]
        weights["output.weight"][ids[place % len(ids)], place] = 2
    return weights


def save_gguf(path, architecture="llama", *, weights=None, template=CHAT, tokens=TOKENS, **options):
    """Options: `quantized`, `tensors_per_file`, `sizes` to override, and `floats` and `integers` to add."""
    writer = gguf.GGUFWriter(path, architecture, split_max_tensors=options.get("tensors_per_file", 0))
    sizes = _SIZES | _OWN_SIZES.get(architecture, {}) | options.get("sizes", {})
    for key, size in sizes.items():
        (writer.add_array if isinstance(size, list) else writer.add_uint32)(f"{architecture}.{key}", size)
    for key, number in options.get("floats", {}).items():
        writer.add_float32(key, number)
    for key, number in options.get("integers", {}).items():
        writer.add_int32(key, number)
    writer.add_layer_norm_rms_eps(1e-6)
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("gpt-2")
    writer.add_token_list(tokens)
    kinds = gguf.TokenType
    writer.add_token_types([kinds.CONTROL] * 3 + [kinds.NORMAL] * 256 + [kinds.USER_DEFINED] * 2)
    writer.add_token_merges(["\xff \xff"])
    writer.add_bos_token_id(BOS)
    writer.add_eos_token_id(EOS)
    writer.add_add_bos_token(True)
    if template:
        writer.add_chat_template(template)
    for name, own in (weights_of(architecture) if weights is None else weights).items():
        if options.get("quantized") and own.ndim == 2:
            kind = gguf.GGMLQuantizationType.Q4_0
            writer.add_tensor(name, gguf.quantize(own, kind), raw_dtype=kind)
        else:
            writer.add_tensor(name, own)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return path
