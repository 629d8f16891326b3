import pytest

from mgv_llm.core.protocol.requests import Prompt
from tests.backends.templates.families import ANALYSIS, FINAL, TO_FINAL, template_of

ASKED = "<user>Q</turn><assistant>"
PONDER = "<system>Ponder in [THINK] and [/THINK].</turn>"
USE = "<system>Hi. Use <think></think><response></response>.</turn>"


@pytest.mark.parametrize(
    ("family", "on", "off"),
    [
        ("on by default", ASKED, f"{ASKED}<think></think>"),
        ("off by default", f"{ASKED}<think>", f"{ASKED}<think></think>"),
        ("always", f"{ASKED}<think>\n", f"{ASKED}<think>\n\n</think>\n\n"),
        ("thinking", f"{ASKED}<think>", f"{ASKED}</think>"),
        ("flag", f"<system>/think</turn>{ASKED}<think>", f"<system>/no_think</turn>{ASKED}<think></think>"),
        ("asked for", PONDER + ASKED, f"{PONDER}{ASKED}[THINK][/THINK]"),
        ("wrapped", USE + ASKED, f"<system>Hi.</turn>{ASKED}"),
        ("channel", f"<|think|>{ASKED}", ASKED),
        ("harmony", f"Effort medium.{ASKED}", f"Effort low.{ASKED}{ANALYSIS}{TO_FINAL}"),
        ("budget", ASKED, f"0{ASKED}<seed:think></seed:think>"),
        ("effort or none", f"Effort high.{ASKED}", f"Effort none.{ASKED}"),
        ("unheard of", ASKED, f"{ASKED}<muse><eom><go><say>"),
    ],
)
def test_thinking_is_switched_in_each_familys_own_way(family, on, off):
    template = template_of(family)
    assert template.thinks
    assert template.text(Prompt("Q")) == (on, "<think>" if on.rstrip().endswith("<think>") else "")
    assert template.text(Prompt("Q", think=False)) == (off, "")
    assert template_of(family, thinks=False).text(Prompt("Q")) == (off, "")


@pytest.mark.parametrize("family", ["plain", "tidies", "writes past thoughts"])
def test_a_template_that_only_handles_past_thoughts_gets_no_markers(family):
    template = template_of(family)
    assert (template.thinks, template.undecided) == (False, family != "plain")
    assert template.text(Prompt("Q", think=False)) == template.text(Prompt("Q")) == (ASKED, "")


@pytest.mark.parametrize(
    ("family", "reasoning", "start"),
    [
        ("harmony", "high", "Effort high."),
        ("budget", "low", "1024"),
        ("effort or none", "low", "Effort low."),
        ("on by default", "low", ""),
    ],
)
def test_the_length_of_a_thought_reaches_a_template_that_takes_it(family, reasoning, start):
    assert template_of(family).text(Prompt("Q"), reasoning)[0] == start + ASKED


@pytest.mark.parametrize(
    ("family", "system"),
    [("asked for", PONDER), ("wrapped", USE), ("instructed", "<system>Think hard.</turn>")],
)
def test_a_system_text_does_not_displace_the_instruction_to_think(family, system):
    text, _ = template_of(family).text(Prompt("Q", "Be kind"))
    assert text == f"{system}<user>Be kind\n\nQ</turn><assistant>"


@pytest.mark.parametrize(
    ("family", "opening", "ending"),
    [
        ("asked for", "<think>17</think>So", "[THINK]17[/THINK]So"),
        ("harmony", "<think>17</think>So", f"{ANALYSIS}17{TO_FINAL}So"),
        ("harmony", "So", f"{FINAL}So"),
        ("wrapped", "<think>17</think>So", "<think>17</think><response>So"),
        ("channel", "<think>\n17", "<|channel>thought\n17"),
        ("off by default", "<think>17", "<think>17"),
    ],
)
def test_an_opening_is_spelled_with_the_familys_markers(family, opening, ending):
    assert template_of(family).text(Prompt("Q", opening=opening))[0].partition(ASKED)[2] == ending


@pytest.mark.parametrize("system", ["Never /think aloud", "Mind the /no_think flag"])
@pytest.mark.parametrize(("family", "think"), [("instructed", True), ("instructed", False), ("flag", True)])
def test_a_flag_inside_a_system_text_stays_text_and_switches_nothing(family, think, system):
    text, _ = template_of(family).text(Prompt("Q", system, think=think))
    assert system in text and text.endswith("</think>") != think


@pytest.mark.parametrize(
    ("family", "think"), [("instructed", False), ("on by default", True), ("channel", True)]
)
def test_a_system_text_that_displaces_nothing_is_a_system_message(family, think):
    assert "<system>Be kind</turn>" in template_of(family).text(Prompt("Q", "Be kind", think=think))[0]
