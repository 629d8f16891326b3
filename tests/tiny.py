"""Tiny random-weight models and a tokenizer, built in code."""

import torch
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, processors
from transformers import (
    AutoConfig,
    AutoModelForCausalLM,
    AutoModelForImageTextToText,
    PreTrainedTokenizerFast,
)

CHAT = (
    "{{ bos_token }}{% for m in messages %}<|im_start|>{{ m.role }}\n{{ m.content }}<|im_end|>\n{% endfor %}"
    "{% if add_generation_prompt %}<|im_start|>assistant\n{% endif %}"
)
SPECIALS = ("<s>", "<|im_end|>", "<|im_start|>")
BOS, EOS, START = range(3)
VOCAB = 261  # the specials, 256 bytes and the two thinking markers

_LAYERS = {
    "hidden_size": 32,
    "intermediate_size": 48,
    "num_hidden_layers": 2,
    "num_attention_heads": 4,
    "num_key_value_heads": 2,
    "head_dim": 8,
    "max_position_embeddings": 2048,
}
_WINDOW = {"sliding_window": 16, "layer_types": ["sliding_attention", "full_attention"]}
_EXPERTS = {"moe_intermediate_size": 16, "num_experts_per_tok": 2}
_DELTA = {
    "layer_types": ["linear_attention", "full_attention"],
    **{"linear_key_head_dim": 8, "linear_value_head_dim": 8},
    **{"linear_num_key_heads": 2, "linear_num_value_heads": 4},
}
ARCHITECTURES = {
    "gpt2": {"n_embd": 32, "n_layer": 2, "n_head": 4, "n_positions": 2048},
    "llama": _LAYERS,
    "qwen2": _LAYERS,
    "qwen3": _LAYERS,
    "gemma3_text": {**_LAYERS, **_WINDOW, "query_pre_attn_scalar": 4},
    "gemma2": {**_LAYERS, **_WINDOW, "query_pre_attn_scalar": 4, "attn_logit_softcapping": 2.0},
    "mamba": {"hidden_size": 32, "num_hidden_layers": 2, "state_size": 4},
    "lfm2": {**_LAYERS, "layer_types": ["conv", "full_attention"]},  # convolution and attention
    "qwen3_5_text": {**_LAYERS, **_DELTA},
    "qwen3_next": {**_LAYERS, **_DELTA, **_EXPERTS, "num_experts": 4, "shared_expert_intermediate_size": 16},
    "gemma4_text": {
        **_LAYERS,
        **_WINDOW,
        "num_hidden_layers": 4,
        "layer_types": _WINDOW["layer_types"] * 2,
        "num_kv_shared_layers": 2,
        "global_head_dim": 16,
        "vocab_size_per_layer_input": VOCAB,
        "hidden_size_per_layer_input": 8,
    },
    "gpt_oss": {**_LAYERS, **_WINDOW, "num_local_experts": 4, "num_experts_per_tok": 2},
    "deepseek_v3": {
        **_LAYERS,
        **_EXPERTS,
        **{"num_key_value_heads": 4, "kv_lora_rank": 12, "q_lora_rank": 12, "first_k_dense_replace": 1},
        **{"qk_rope_head_dim": 8, "qk_nope_head_dim": 4, "v_head_dim": 6},
        **{"n_routed_experts": 4, "n_group": 1, "topk_group": 1},
    },
    "granitemoehybrid": {
        **_LAYERS,
        **{"layer_types": ["mamba", "attention"], "num_local_experts": 4, "shared_intermediate_size": 16},
        **{"mamba_n_heads": 4, "mamba_d_state": 4, "mamba_chunk_size": 8},
    },
    "nemotron_h": {
        **{name: size for name, size in _LAYERS.items() if name != "num_hidden_layers"},
        **{"layers_block_type": ["mamba", "mlp", "attention"], "use_mamba_kernels": False},
        **{"mamba_num_heads": 4, "mamba_head_dim": 8, "ssm_state_size": 4, "n_groups": 1, "chunk_size": 8},
    },
    "llama4_text": {
        **_LAYERS,
        **{"intermediate_size_mlp": 48, "num_local_experts": 2, "no_rope_layer_interval": 2},
        **{"attention_chunk_size": 16, "floor_scale": 40, "attn_scale": 1.0},
    },
    "minimax": {**_LAYERS, "num_local_experts": 4, "block_size": 16},  # a cache class of its own
}
_EYES = {"hidden_size": 16, "intermediate_size": 16, "patch_size": 2}
IMAGE_TEXT = {
    "mistral3": {
        "text_config": {"model_type": "mistral", "sliding_window": None},
        "vision_config": {**_EYES, "num_hidden_layers": 1, "num_attention_heads": 2, "image_size": 8},
    },
    "qwen3_vl": {
        "text_config": {"rope_parameters": {"rope_type": "default", "mrope_section": [2, 1, 1]}},
        "vision_config": {**_EYES, "depth": 1, "num_heads": 2, "out_hidden_size": 32},
    },
}


def tiny_tokenizer(template=CHAT):
    """One token a byte. It adds a BOS and has no pad token. With `template=None` it is a base model's."""
    symbols = [*SPECIALS, *sorted(pre_tokenizers.ByteLevel.alphabet())]
    core = Tokenizer(models.BPE({symbol: index for index, symbol in enumerate(symbols)}, []))
    core.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    core.decoder = decoders.ByteLevel()
    core.post_processor = processors.TemplateProcessing(
        single="<s> $A", pair="<s> $A <|im_end|> $B", special_tokens=[("<s>", BOS), ("<|im_end|>", EOS)]
    )
    core.add_special_tokens(list(SPECIALS))
    core.add_tokens(["<think>", "</think>"])
    return PreTrainedTokenizerFast(
        tokenizer_object=core, bos_token="<s>", eos_token="<|im_end|>", chat_template=template
    )


def tiny_model(architecture="llama", *, seed=0, kind=AutoModelForCausalLM, **overrides):
    """A float32 model in evaluation mode. `overrides` go to its config."""
    ids = {"vocab_size": VOCAB, "bos_token_id": BOS, "eos_token_id": EOS, "pad_token_id": None}
    options = {**ids, "tie_word_embeddings": False, **ARCHITECTURES.get(architecture, _LAYERS), **overrides}
    if architecture in IMAGE_TEXT:
        parts, kind = IMAGE_TEXT[architecture], AutoModelForImageTextToText
        options = {**parts, "text_config": options | parts["text_config"], "tie_word_embeddings": False}
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.manual_seed(seed)
        model = kind.from_config(AutoConfig.for_model(architecture, **options))
        # At the usual 0.02, attention is nearly uniform, and a wrong mask or position would not show.
        for name, weight in model.named_parameters():
            if weight.ndim > 1 and "A_log" not in name:
                weight.normal_(std=0.25)
    return model.eval()


def save_tiny(folder, architecture="llama", template=CHAT, **options):
    """Save a model and tokenizer, and return the folder as a name for `--model`."""
    tiny_model(architecture, **options).save_pretrained(folder)
    tiny_tokenizer(template).save_pretrained(folder)
    return str(folder)
