"""What an evaluation harness relies on."""

import itertools
import re

from mgv_llm.core.protocol.requests import Abilities, Sampling
from tests.fakes import guesser

ASKED = "What is 3 plus 4?"
SHOTS = [
    {"role": "user", "content": "What is 10 plus 20?"},
    {"role": "assistant", "content": "10 + 20 = 30\n#### 30"},
    {"role": "user", "content": ASKED},
]
THINKS = Abilities(hidden=False, thinks=True, skips_thinking=False)
THOUGHT = "<think>\nAdd them up.\n</think>\n\nThe answer is 7."


def test_the_models_own_name_gives_one_call_with_the_messages_untouched(serve):
    advice = Abilities(hidden=False, sampling=Sampling(0.6, 0.95))
    served = serve(lambda request: "Seven, I think.", abilities=advice, max_risk=0.1)
    messages = [{"role": "system", "content": "Be brief."}, *SHOTS]
    reply = served.ask(messages, "org/scripted", max_tokens=50)
    assert (reply.model, reply.choices[0].message.content) == ("org/scripted", "Seven, I think.")
    served.ask(messages, "scripted", temperature=0, seed=3, reasoning_effort="none")
    advised, stated = served.backend.requests
    assert advised.prompt.as_messages() == messages and reply.mgv["confidence"] is None
    assert (advised.max_tokens, advised.temperature, advised.top_p, advised.cut) == (50, 0.6, 0.95, None)
    assert (stated.temperature, stated.seed, stated.prompt.think) == (0, 3, False)


def test_earlier_turns_stay_turns_in_every_call(serve):
    served = serve()
    for model in ("mgv", "generate-verify"):
        reply = served.ask([{"role": "system", "content": "Be brief."}, *SHOTS], model)
        assert reply.choices[0].message.content.endswith("#### 7")
    for request in served.backend.requests:
        said = request.prompt.as_messages()
        at = next(at for at, each in enumerate(said) if f"Be brief.\n\n{ASKED}" in each["content"])
        assert said[at - 2 : at] == SHOTS[:2] and "20" not in said[at]["content"]


def test_a_temperature_gives_independent_repeats_and_a_seed_repeats_one(serve):
    served = serve(guesser(lambda request: 1), learn=False)

    def replies(model, **fields):
        return {served.ask(model=model, **fields).choices[0].message.content for _ in range(3)}

    for model in ("single", "vote-lead", "scripted"):
        assert len(replies(model, temperature=0.7)) == 3
        assert len(replies(model, temperature=0)) == 1
        assert len(replies(model, temperature=0.7, seed=1) | replies(model, temperature=0.7, seed=2)) == 2
    served.backend.requests.clear()
    for _ in range(2):
        served.ask(temperature=0.7)
    attempts = [each for each in served.backend.requests if each.max_tokens > 64]  # and not the glances
    assert min(each.temperature for each in attempts) == 0.7
    assert len({each.seed for each in attempts}) == len(attempts) >= 2


def test_reasoning_effort_sets_how_long_the_loop_tries(serve):
    slips = itertools.count(1)  # so that no two attempts agree
    served = serve(guesser(lambda request: 0, lambda request: next(slips)), learn=False)
    low, usual, high = (served.ask(reasoning_effort=x).mgv["attempts"] for x in ("minimal", None, "high"))
    assert low < usual < high
    assert (
        served.client.responses.create(model="mgv", input=ASKED, reasoning={"effort": "low"}).mgv["attempts"]
        == low
    )


def test_the_thought_comes_back_where_clients_look_for_it(serve, valid_event):
    served = serve(lambda request: THOUGHT, abilities=THINKS)
    for model in ("scripted", "single"):
        whole = served.ask(model=model).choices[0].message
        assert (whole.reasoning, whole.reasoning_content) == ("Add them up.", "Add them up.")
        assert whole.content == "The answer is 7."
    assert list(served.ask(model="single", stream=True))[1].choices[0].delta.reasoning == "Add them up."
    with served.client.responses.stream(model="single", input=ASKED) as stream:
        events = [each.to_dict() for each in stream if "reasoning" in each.type]
        thought, _ = stream.get_final_response().output
    assert [valid_event(each).type for each in events] == [
        "response.reasoning_text.delta",
        "response.reasoning_text.done",
    ]
    assert thought.content[0].text == "Add them up."


def test_a_reply_never_speaks_of_options_in_another_order(serve):
    def script(request):
        letter = re.search(r"(\w)\W+Lima", request.prompt.message)[1]
        if request.prompt.opening.endswith("answer is"):
            return " I forget."
        # The first attempt slips, so that only attempts with moved options are right.
        return f"Lima is {letter}. The answer is {'A' if letter == 'B' else letter}."

    served = serve(script, config={"generation": {"max_attempts": 3}}, learn=False)
    reply = served.ask("What is the capital of Peru?\nA. Quito\nB. Lima\nC. Cusco\nD. Oslo")
    assert (reply.mgv["answer"], reply.choices[0].message.content) == ("B", "The answer is B.")


def test_the_thought_behind_a_withheld_answer_is_withheld_too(serve):
    served = serve(lambda request: THOUGHT, abilities=THINKS, max_risk=0.1)
    assert "Add them" not in served.ask(model="single").to_json()


def test_a_request_that_says_not_to_store_leaves_nothing(serve, tmp_path):
    served = serve(store=tmp_path / "k.db")
    reply = served.ask("What is 31337 plus 4?", store=False)
    served.client.responses.create(model="mgv", input="What is 31337 plus 5?", store=False)
    assert served.http.post("/v1/feedback", json={"id": reply.id, "gold": "7"}).status_code == 404
    served.ask()
    served.stop()
    assert served.solver.knowledge.store.models() == {"scripted": 1}
    assert not any(b"3134" in path.read_bytes() for path in tmp_path.glob("k.db*"))
