import json

import pytest
from openai.types.chat import ChatCompletion
from pydantic import BaseModel

from mgv_llm.apps.server.conversation import Toolbox
from mgv_llm.core.protocol.requests import Prompt

WEATHER = {"name": "weather", "parameters": {"type": "object", "properties": {"city": {"type": "string"}}}}
TOOLS = [{"type": "function", "function": each} for each in (WEATHER, {"name": "clock"})]
CALL = '{"name": "weather", "arguments": {"city": "Oslo"}}'


def messages(*said):
    return [{"role": role, "content": content} for role, content in said]


def test_talk_gets_the_models_own_words_in_one_call_and_no_confidence(serve):
    served = serve(lambda request: "<think>Be kind.</think>\n\nGo to bed at 10 and get 8 hours.")
    reply = served.ask("How can I sleep better?")
    assert reply.choices[0].message.content == "Go to bed at 10 and get 8 hours."
    assert [reply.mgv[name] for name in ("answer", "confidence", "calibrated")] == [None, None, False]
    assert [request.prompt for request in served.backend.requests] == [Prompt("How can I sleep better?")]
    assert reply.usage.completion_tokens == 11  # the thinking too
    assert served.http.post("/v1/feedback", json={"id": reply.id, "gold": "8"}).status_code == 404
    served.stop()
    assert served.solver.knowledge.store.models() == {}


def test_the_model_gets_the_turns_and_settings_as_they_were_sent(serve):
    served = serve(lambda request: "one two three END four")
    said = messages(
        ("system", "Be brief."), ("user", "Hi."), ("user", "It is me."), ("assistant", "Hello."),
        ("user", "Write a poem."),
    )  # fmt: skip
    reply = served.ask(said, temperature=0.8, top_p=0.9, seed=5, stop="END")
    (request,) = served.backend.requests
    assert request.prompt == Prompt("Write a poem.", "Be brief.", (("Hi.\n\nIt is me.", "Hello."),))
    assert (request.temperature, request.top_p, request.seed) == (0.8, 0.9, 5)
    assert (reply.choices[0].message.content, reply.choices[0].finish_reason) == ("one two three ", "stop")
    (cut,) = served.ask(said, max_tokens=2).choices
    assert (cut.message.content, cut.finish_reason) == ("one two", "length")


def test_a_question_that_turns_out_to_have_no_short_answer_gets_a_plain_reply(serve):
    essay = "Scholars differ over this, and much depends on whom you ask"
    served = serve(lambda request: essay)
    reply = served.ask("What is the Enlightenment?", "single")
    assert (reply.choices[0].message.content, reply.mgv["confidence"]) == (essay, None)
    assert reply.usage.completion_tokens == sum(each.usage.generated for each in served.backend.replies)
    assert served.ask("What is 3 plus 4?", "single").choices[0].message.content == "I found no answer."


def test_with_tools_even_a_sum_gets_one_call(serve):
    served = serve(lambda request: "It is 7.")
    reply = served.ask(tools=TOOLS)
    assert (reply.choices[0].message.content, reply.mgv["confidence"]) == ("It is 7.", None)
    (request,) = served.backend.requests
    assert json.dumps(WEATHER) in request.prompt.system


def test_a_tool_is_called_and_its_result_reaches_the_model(serve):
    served = serve(
        lambda request: "It rains." if request.prompt.turns else f"<tool_call>\n{CALL}\n</tool_call>"
    )
    said = messages(("user", "Weather in Oslo?"))
    (choice,) = ChatCompletion.model_validate(served.ask(said, tools=TOOLS).to_dict()).choices
    (call,) = choice.message.tool_calls
    assert (choice.finish_reason, choice.message.content) == ("tool_calls", None)
    assert (call.function.name, call.function.arguments) == ("weather", '{"city": "Oslo"}')
    with served.client.chat.completions.stream(model="mgv", messages=said, tools=TOOLS) as stream:
        (streamed,) = stream.get_final_completion().choices[0].message.tool_calls
    assert streamed.function.arguments == call.function.arguments
    assert served.ask(said, functions=[WEATHER]).choices[0].message.function_call.name == "weather"
    assert served.ask(said, tools=TOOLS, tool_choice="none").choices[0].message.tool_calls is None
    said += [choice.message.to_dict(), {"role": "tool", "tool_call_id": call.id, "content": "rain"}]
    assert served.ask(said, tools=TOOLS).choices[0].message.content == "It rains."
    prompt = served.backend.requests[-1].prompt
    assert CALL in prompt.turns[0][1] and "rain" in prompt.message


def test_a_call_that_is_required_is_begun_for_the_model(serve):
    served = serve(lambda request: ' {"city": "Oslo"}}' if request.prompt.opening else "I would rather not.")
    reply = served.ask(tools=TOOLS, tool_choice={"type": "function", "function": {"name": "weather"}})
    assert reply.choices[0].message.tool_calls[0].function.arguments == '{"city": "Oslo"}'
    assert "clock" not in served.backend.requests[0].prompt.system


@pytest.mark.parametrize(
    ("reply", "text", "names"),
    [
        (f"Let me look.\n```json\n{CALL}\n```", "Let me look.", ["weather"]),
        (
            f'<tool_call>{CALL}</tool_call>\n<tool_call>{{"name": "clock"}}</tool_call>',
            "",
            ["weather", "clock"],
        ),
        (f"<tool_call>\n{CALL}\n<tool_call>", "", ["weather"]),
        ('A record: {"name": "Ida"}', 'A record: {"name": "Ida"}', []),
        ('<tool_call>{"name": "weather", "argu', '<tool_call>{"name": "weather", "argu', []),
    ],
)
def test_calls_are_read_however_they_are_wrapped(reply, text, names):
    rest, calls = Toolbox.of(TOOLS, "auto", None).read(reply)
    assert (rest, [call.name for call in calls]) == (text, names)


def test_a_schema_that_is_more_than_an_answer_is_left_to_the_model(serve):
    class Place(BaseModel):
        city: str
        country: str

    served = serve(lambda request: 'Here:\n```json\n{"city": "Lima", "country": "Peru"}\n```')
    said = messages(("user", "What is the capital of Peru?"))
    reply = served.client.chat.completions.parse(model="mgv", messages=said, response_format=Place)
    assert (reply.choices[0].message.parsed, reply.mgv["confidence"]) == (
        Place(city="Lima", country="Peru"),
        None,
    )
    (request,) = served.backend.requests
    assert '"country"' in request.prompt.system
