"""Small chat templates that behave as the published ones of each family do."""

import jinja2

from mgv_llm.backends.templates import Template

_TURNS = "{% for m in messages %}<{{ m.role }}>{{ m.content }}</turn>{% endfor %}"
_TIDIED = _TURNS.replace("m.content", "m.content.split('</think>')[-1]")


def _asking(ending, turns=_TURNS):
    return turns + "{% if add_generation_prompt %}<assistant>" + ending + "{% endif %}"


def _writing_thoughts(start, end, lead=""):
    thought = "{% if m.thinking %}" + start + "{{ m.thinking }}" + end
    thought += "{% elif m.role == 'assistant' %}" + lead + "{% endif %}"
    return _TURNS.replace("{{ m.content }}", thought + "{{ m.content }}")


def _by_default(system):
    return "{% if messages[0].role != 'system' %}<system>" + system + "</turn>{% endif %}"


ANALYSIS = "<|channel|>analysis<|message|>"
FINAL = "<|channel|>final<|message|>"
TO_FINAL = f"<|end|><|start|>assistant{FINAL}"
SOURCES = {
    "plain": _asking(""),
    "tidies": _asking("", _TIDIED),  # LFM2.5
    "writes past thoughts": _asking("", _writing_thoughts("<think>", "</think>")),  # Qwen3 Instruct
    "on by default": _asking("{{ '<think></think>' if enable_thinking is false }}"),  # Qwen3
    "off by default": _asking("<think>{{ '</think>' if not enable_thinking }}"),  # small Qwen3.5
    "always": _asking("<think>\n"),  # DeepSeek-R1, QwQ, Olmo 3 Think
    "thinking": _asking("{{ '<think>' if thinking else '</think>' }}"),  # DeepSeek-V3.1
    "flag": _asking("<think>{{ '</think>' if 'no_think' in messages[0].content }}"),  # Nemotron
    "asked for": _by_default("Ponder in [THINK] and [/THINK].") + _asking(""),  # Ministral Reasoning
    "wrapped": _by_default("Hi.{{ ' Use <think></think><response></response>.' if thinking }}")
    + _asking(""),  # Granite 3.3
    "instructed": "{% set s = messages[0].content if messages[0].role == 'system' else '' %}"
    "{% set on = '/think' in s or (enable_thinking and '/no_think' not in s) %}"
    "<system>{{ s.replace('/no_think', '').replace('/think', '') or ('Think hard.' if on else '') }}</turn>"
    + _asking(
        "{{ '' if on else '<think></think>' }}", _TURNS.replace("messages", "messages[1 if s else 0:]")
    ),  # SmolLM3
    "channel": "{{ '<|think|>' if enable_thinking }}{# <channel|> #}" + _asking(""),  # Gemma 4
    "harmony": "Effort {{ reasoning_effort or 'medium' }}."
    + _asking("", _writing_thoughts(ANALYSIS, TO_FINAL, FINAL)),  # gpt-oss
    "budget": "{{ thinking_budget }}"
    + _asking("{{ '<seed:think></seed:think>' if thinking_budget == 0 }}"),  # Seed-OSS
    "effort or none": "Effort {{ reasoning_effort if reasoning_effort in ('low', 'high') else 'none' }}."
    + _asking("", _writing_thoughts("[THINK]", "[/THINK]")),  # Mistral Medium
    "unheard of": _asking("", _writing_thoughts("<muse>", "<eom><go><say>", "<say>")),
}


def template_of(family, thinks=None):
    compiled = jinja2.Template(SOURCES[family], keep_trailing_newline=True)

    def render(messages, add_generation_prompt=True, **options):
        return compiled.render(messages=messages, add_generation_prompt=add_generation_prompt, **options)

    return Template(render, SOURCES[family], thinks)
