"""A release's config files and environment variables still apply."""

from pathlib import Path

import yaml

from mgv_llm.apps.bench.plan import read_plan
from mgv_llm.backends.demo import earlier_demo
from mgv_llm.core.config import load_config
from mgv_llm.data.datasets.hub import SHORT_NAMES
from tests.commands import episodes, rows

SUM = "What is 3 plus 4?"


def settings_in(given, path=()):
    if not isinstance(given, dict):
        return {path: given}
    return {
        key: leaf for name, part in given.items() for key, leaf in settings_in(part, (*path, name)).items()
    }


def test_every_key_reaches_the_model_with_its_value(mgv, release):
    assert rows(mgv("solve --json --config", release / "every_key.yaml", SUM).out)[0]["attempts"]
    written = settings_in(yaml.safe_load((release / "every_key.yaml").read_text()))
    taken = settings_in(mgv.opened[-1].given.config.model_dump(mode="json"))
    assert {key: taken.get(key, "gone") for key in written} == written


def test_the_values_that_were_not_defaults_are_taken():
    abilities = {"logprobs": 5, "sampling": False, "reasoning_effort": True, "thinking_off": {"think": False}}
    prices = {"prompt": 1.0, "generated": 2.0, "cached": 0.5, "currency": "EUR"}
    diagnoses = ["routine", "unfamiliar", "unsure_how", "many_steps", "hard_arithmetic"]
    strategies = [
        *({"kind": kind} for kind in ("text", "calculator", "program", "search", "python")),
        *({"needs": need} for need in ("word_problem", "arithmetic", "computation")),
        *({"method": method} for method in ("recall", "prose", "program")),
        {"treats": diagnoses, "examples": [{"question": "1 + 1?", "solution": "2"}], "stop": ["\n"]},
    ]
    for given in [
        *({"effort": effort} for effort in ("low", "high")),
        *({"model": {"dtype": dtype}} for dtype in ("float32", "bfloat16", "float16")),
        {"model": {"engine": "plain", "device": "cuda:1", "device_map": {"lm_head": 0}, "thinks": True}},
        {"server": {"abilities": abilities, "prices": prices, "identity": "mine", "api_key_header": "x-key"}},
        {
            "verifier": {"functions": ["checks.py:mine"], "reward_model": "./mine"},
            "cost": {"token_price": 0.1},
        },
        {"flavell": {"goal": "quick"}},
        *({"strategies": {"mine": strategy}} for strategy in strategies),
    ]:
        taken = settings_in(load_config(given).model_dump(mode="json"))
        assert {key: taken[key] for key in settings_in(given)} == settings_in(given)


def test_the_shipped_configs_solve_a_problem(mgv, release):
    for path in [*release.glob("configs/*.yaml"), *release.glob("configs/bench/replay.yaml")]:
        assert rows(mgv("solve --json --config", path, SUM).out)[0]["attempts"], path
    assert len(mgv.opened) >= 2


def test_the_shipped_recipes_are_read(release):
    recipes = [path for path in release.glob("configs/bench/*.yaml") if path.stem != "replay"]
    assert len(recipes) >= 4
    for path in recipes:
        written, plan = yaml.safe_load(path.read_text()), read_plan(path, {})
        assert plan.test.data == written["test"]["data"]
        assert plan.entries.keys() >= written.get("entries", {}).keys()
        assert all(load_config(plan.config, entry.config).strategies for entry in plan.entries.values())


def test_a_config_names_a_check_in_a_file(mgv):
    Path("checks.py").write_text("def mine(question, solution, answer):\n    return 0.25\n")
    Path("c.yaml").write_text("verifier: {functions: ['checks.py:mine']}")
    (row,) = rows(mgv("solve --json --config c.yaml", SUM).out)
    assert row["trace"]["cycles"][0]["attempts"][0]["checks"]["user:mine"] == 0.25


def test_mgv_store_names_the_default_store(mgv, monkeypatch):
    monkeypatch.setenv("MGV_STORE", "elsewhere.db")
    mgv("solve", SUM)
    assert [each.question for each in episodes("elsewhere.db")] == [SUM]


def test_mgv_cache_still_holds_the_demo_model_of_the_releases(tmp_path, monkeypatch):
    monkeypatch.setenv("MGV_CACHE", str(tmp_path))
    (tmp_path / "demo-b179c952").mkdir()
    assert earlier_demo() == tmp_path / "demo-b179c952"


def test_the_short_names_are_the_same_datasets():
    then = {
        "gsm8k": ("openai/gsm8k", "main"),
        "math-500": ("HuggingFaceH4/MATH-500", None),
        "svamp": ("ChilleD/SVAMP", None),
        "aqua": ("deepmind/aqua_rat", "raw"),
        "aime": ("HuggingFaceH4/aime_2024", None),
        "arc": ("allenai/ai2_arc", "ARC-Challenge"),
        "bbh": ("lukaemon/bbh", None),
    }
    assert {name: (SHORT_NAMES[name].repository, SHORT_NAMES[name].subset) for name in then} == then
