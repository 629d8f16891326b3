import json

import openai
import pytest
from openai.types.responses import Response
from pydantic import BaseModel

from mgv_llm.errors import BackendError

ASKED = {"model": "single", "input": "What is 3 plus 4?"}
TOOLS = [{"type": "function", "name": "clock", "parameters": {}, "strict": False}, {"type": "web_search"}]


def events(served, **fields):
    """Each event of a stream, which must be valid by the client's own types."""
    lines = served.http.post("/v1/responses", json=ASKED | fields | {"stream": True}).text.splitlines()
    return [json.loads(line.removeprefix("data: ")) for line in lines if line.startswith("data: ")]


def test_a_response_holds_the_solution_the_verdict_and_every_token(serve):
    served = serve()
    response = served.client.responses.create(**ASKED, instructions="Be brief.", reasoning={"effort": "low"})
    Response.model_validate(response.to_dict())
    assert response.output_text.endswith("The answer is 7.")
    assert (response.status, response.mgv["answer"]) == ("completed", "7")
    assert response.usage.output_tokens == sum(each.usage.generated for each in served.backend.replies)
    assert served.backend.requests[0].prompt.message.startswith("Be brief.\n\nWhat is 3 plus 4?")
    assert served.http.post("/v1/feedback", json={"id": response.id, "gold": "7"}).json()["correct"]


def test_a_stream_builds_the_same_response(serve):
    served = serve()
    with served.client.responses.stream(**ASKED) as stream:
        seen = list(stream)
        final = stream.get_final_response()
    text = "".join(each.delta for each in seen if each.type == "response.output_text.delta")
    assert text == final.output_text == served.client.responses.create(**ASKED).output_text
    assert [each.sequence_number for each in seen] == list(range(9))


def test_every_kind_of_event_is_valid_by_the_clients_types(serve, valid_event):
    def script(request):
        return BackendError("no luck") if "luck" in request.prompt.message else 'Wait. {"name": "clock"}'

    served = serve(script)
    for fields, last in [
        ({"tools": TOOLS}, "response.completed"),
        ({"text": {"format": {"type": "json_object"}}}, "response.completed"),
        ({"input": "Hello!", "max_output_tokens": 1}, "response.incomplete"),
        ({"input": "Good luck!"}, "response.failed"),
    ]:
        assert [valid_event(each).type for each in events(served, **fields)][-1] == last
    with pytest.raises(openai.APIError, match="no luck"):
        list(served.client.responses.create(model="mgv", input="Good luck!", stream=True))


def test_a_conversation_carries_on_from_an_id_or_from_its_items(serve):
    served = serve(
        lambda request: "It is noon." if request.prompt.turns else '{"name": "clock", "arguments": {}}'
    )
    create = served.client.responses.create
    first = create(model="mgv", input="The time?", tools=TOOLS, instructions="Be brief.")
    (call,) = first.output
    result = {"type": "function_call_output", "call_id": call.call_id, "output": "12:00"}
    asked = {"role": "user", "content": [{"type": "input_text", "text": "The time?"}]}
    for fields in ({"input": [result], "previous_response_id": first.id}, {"input": [asked, call, result]}):
        assert create(model="mgv", **fields).output_text == "It is noon."
    by_id, by_items = (request.prompt for request in served.backend.requests[1:])
    assert by_id == by_items and by_id.system == "" and "12:00" in by_id.message
    with pytest.raises(openai.BadRequestError, match="does not remember"):
        create(**ASKED, previous_response_id=create(model="mgv", input="Hi", store=False).id)


def test_a_typed_answer_is_parsed(serve):
    class Sum(BaseModel):
        answer: int

    assert serve().client.responses.parse(**ASKED, text_format=Sum).output_parsed == Sum(answer=7)


def test_what_cannot_be_honoured_is_named(serve):
    served = serve()
    for fields, param in [
        ({"background": True}, "background"),
        ({"input": [{"type": "item_reference", "id": "x"}]}, "input.0"),
        ({"input": [{"role": "user", "content": [{"type": "input_image"}]}]}, "input.0"),
        ({"input": ""}, "input"),
        ({"input": 7}, "input"),
    ]:
        assert served.http.post("/v1/responses", json=ASKED | fields).json()["error"]["param"] == param
