import json
from dataclasses import replace

import openai
import pytest

from mgv_llm.errors import BackendError
from tests.fakes import guesser, is_self_check

CHAT = "/v1/chat/completions"
BODY = {"model": "mgv", "messages": [{"role": "user", "content": "What is 3 plus 4?"}]}


def feedback(served, id, gold):
    return served.http.post("/v1/feedback", json={"id": id, "gold": gold})


def test_a_reply_holds_the_solution_the_verdict_and_every_token(serve):
    served = serve()
    reply_to = served.backend._reply

    def cached(request):
        reply = reply_to(request)
        return replace(reply, usage=replace(reply.usage, prompt_cached=2))

    served.backend._reply = cached
    reply = served.ask(temperature=0.7, top_p=1, n=1, seed=3, stop=None, tools=[], user="me")
    assert reply.choices[0].message.content.endswith("The answer is 7.")
    assert reply.choices[0].finish_reason == "stop"
    assert (
        " ".join(reply.mgv)
        == "answer confidence calibrated abstained difficulty strategy attempts episode escalated"
    )
    assert (reply.mgv["answer"], reply.mgv["abstained"], reply.mgv["calibrated"]) == ("7", False, False)
    calls = [each.usage for each in served.backend.replies]
    assert len(calls) > 1
    assert reply.usage.completion_tokens == sum(each.generated for each in calls)
    assert reply.usage.total_tokens == sum(each.generated + each.prompt for each in calls)
    assert reply.usage.prompt_tokens_details.cached_tokens == 2 * len(calls)


def test_the_model_name_picks_the_controller(serve):
    sure = guesser(lambda request: 1)  # it writes programs too

    def script(request):
        return sure(request) if "3 plus 4" in request.prompt.message else "Yes. No mistakes."

    served = serve(script, default="single")
    names = [model.id for model in served.client.models.list()]
    assert {"mgv", "acquisition", "self-consistency", "scripted"} <= set(names)
    for name in [*names, "org/scripted"]:
        reply = served.ask(model=name)
        assert reply.mgv["answer"] == "7", name
    served.stop()
    ran = [each.controller for each in served.solver.knowledge.store.episodes("scripted")]
    assert ran == [*names[:-1], "single", "single"]


def test_one_model_can_be_looked_up(serve):
    models = serve().client.models
    assert [models.retrieve(name).id for name in ("mgv", "org/scripted")] == ["mgv", "org/scripted"]
    with pytest.raises(openai.NotFoundError, match="choose from"):
        models.retrieve("other")


def test_hints_and_fields_yet_to_be_invented_are_let_through(serve):
    extra = {"prompt_cache_options": {"mode": "implicit"}, "chat_id": "c", "max_new_tokens": 9}
    assert serve().ask(model="single", extra_body=extra).mgv["answer"] == "7"


def test_a_stop_string_never_appears_and_never_costs_the_answer(serve):
    served = serve(lambda request: "First add.\n\n3 + 4 = 7.\n\nThe answer is 7.")
    reply = served.ask(model="single", stop=["\n\n", "Question:"])
    assert reply.choices[0].message.content == "First add.\n3 + 4 = 7.\nThe answer is 7."
    assert served.ask(model="single", stop="\n").choices[0].message.content == "7"


def test_a_reply_that_the_client_has_begun_is_carried_on(serve):
    said = [("user", "What is 3 plus 4?"), ("assistant", "The best answer is")]
    reply = serve().ask([{"role": role, "content": content} for role, content in said], "single")
    assert reply.choices[0].message.content == "7"


def test_the_content_is_the_winning_solution_not_the_first(serve):
    said = iter(["Guessing gives 9."])

    def script(request):
        return next(said, "Adding them gives 7, I think")

    reply = serve(script).ask(model="vote-lead")
    assert reply.choices[0].message.content == "Adding them gives 7, I think\n\nThe answer is 7."


def test_the_token_limit_is_a_budget_over_all_attempts(serve):
    served = serve(lambda request: " ".join(f"w{chr(97 + n % 26)}{chr(97 + n // 26)}" for n in range(200)))
    for model in ("mgv", "single", "self-consistency", "acquisition"):
        for field in ("max_tokens", "max_completion_tokens"):
            served.backend.replies.clear()
            reply = served.ask(model=model, **{field: 40})
            assert 0 < sum(each.usage.generated for each in served.backend.replies) <= 40
            assert reply.choices[0].finish_reason == "length"
            assert reply.choices[0].message.content == "I found no answer."


def test_a_withheld_answer_shows_nowhere(serve):
    served = serve(lambda request: "Yes" if is_self_check(request) else "The answer is 98765.", max_risk=0.1)
    for stream in (False, True):
        text = served.http.post(CHAT, json=BODY | {"stream": stream}).text
        assert "not confident enough" in text and "98765" not in text
    reply = served.ask()
    assert (reply.mgv["abstained"], reply.mgv["answer"]) == (True, None)
    assert feedback(served, reply.id, "98765").json()["correct"] is None
    assert served.solver.knowledge.store.episode(reply.mgv["episode"]).trace.right
    assert served.ask("Hello!", max_tokens=100).mgv["confidence"] is None
    for uncertified in ({"max_tokens": 100}, {"model": "acquisition"}):
        with pytest.raises(openai.BadRequestError, match="risk"):
            served.ask(**uncertified)


def test_a_stream_says_what_a_whole_reply_does(serve):
    served = serve()
    whole = served.ask()
    first, *_, last, usage = chunks = list(served.ask(stream=True, stream_options={"include_usage": True}))
    assert first.choices[0].delta.role == "assistant"
    assert "".join(c.choices[0].delta.content or "" for c in chunks[:-1]) == whole.choices[0].message.content
    assert (last.choices[0].finish_reason, last.mgv["answer"]) == ("stop", "7")
    assert (usage.choices, usage.usage) == ([], whole.usage)
    assert {chunk.id for chunk in chunks} == {f"chatcmpl-{last.mgv['episode']}"}
    assert feedback(served, first.id, 7).json()["correct"] is True
    assert all(chunk.choices for chunk in served.ask(stream=True))


def test_a_stream_opens_at_once_and_stays_alive(serve, monkeypatch):
    monkeypatch.setattr("mgv_llm.apps.server.app._KEEP_ALIVE_SECONDS", 0.01)
    served = serve()
    served.gate.clear()
    with served.http.stream("POST", CHAT, json=BODY | {"stream": True}) as response:
        lines = filter(None, response.iter_lines())
        assert json.loads(next(lines).removeprefix("data: "))["choices"][0]["delta"]["role"] == "assistant"
        assert next(lines) == ": keep-alive"
        served.gate.set()
        assert list(lines)[-1] == "data: [DONE]"


def test_a_model_error_says_whether_to_retry(serve):
    served = serve(lambda request: BackendError("no luck", passing="busy" in request.prompt.message))
    for text, status in (("busy?", 503), ("long?", 400)):
        with pytest.raises(openai.APIStatusError, match="no luck") as caught:
            served.ask(text)
        assert caught.value.status_code == status
    with pytest.raises(openai.APIError, match="no luck"):
        list(served.ask(stream=True))


def test_feedback_teaches_the_store_and_can_be_corrected(serve):
    served = serve()
    reply = served.ask()
    assert feedback(served, reply.id, "8").json() == {"id": reply.id, "correct": False}
    assert feedback(served, reply.mgv["episode"], 7).json()["correct"] is True
    assert served.solver.knowledge.labels == 1
    assert served.solver.knowledge.store.episode(reply.mgv["episode"]).gold == "7"
    assert feedback(served, "chatcmpl-none", "7").status_code == 404
    assert [feedback(served, reply.id, bad).status_code for bad in (" ", None, [7])] == [400] * 3


def test_a_server_that_does_not_learn_takes_no_feedback(serve):
    served = serve(learn=False)
    assert feedback(served, served.ask().id, "7").status_code == 403
    assert served.solver.knowledge.store.models() == {}


def test_feedback_under_a_maximum_risk_leaves_the_policy_alone(serve, tmp_path):
    earlier = serve(store=tmp_path / "k.db")
    reply = earlier.ask()
    earlier.stop()
    served = serve(store=tmp_path / "k.db", max_risk=0.1)
    before = served.solver.knowledge.fingerprint
    assert feedback(served, reply.id, "7").json()["correct"] is True
    assert served.solver.knowledge.fingerprint == before
