import openai
import pytest
from openai.types import Completion

from mgv_llm.errors import BackendError
from tests.fakes import adder

pytestmark = pytest.mark.filterwarnings("ignore:deprecated")  # the client says so of this whole API
PROMPTS = ["What is 3 plus 4?", "Hello!", "What is 10 plus 20?"]


def test_each_prompt_of_a_batch_gets_its_own_choice(serve):
    served = serve()
    reply = served.client.completions.create(model="single", prompt=PROMPTS, stop=["Question:"], seed=1234)
    Completion.model_validate(reply.to_dict())
    assert [(each.index, each.mgv["answer"]) for each in reply.choices] == [(0, "7"), (1, None), (2, "30")]
    assert reply.choices[2].text.endswith("The answer is 30.")
    assert reply.usage.completion_tokens == sum(each.usage.generated for each in served.backend.replies)
    graded = served.http.post("/v1/feedback", json={"id": reply.choices[2].mgv["episode"], "gold": "30"})
    assert graded.json()["correct"] is True


def test_a_stream_says_what_a_whole_reply_does(serve):
    create = serve().client.completions.create
    whole = create(model="single", prompt=PROMPTS[0], echo=True)
    options = {"stream": True, "stream_options": {"include_usage": True}}
    *chunks, last = create(model="single", prompt=PROMPTS[0], echo=True, **options)
    assert "".join(each.choices[0].text for each in chunks) == whole.choices[0].text
    assert whole.choices[0].text.startswith(PROMPTS[0])
    assert (chunks[-1].choices[0].finish_reason, last.usage) == ("stop", whole.usage)


def test_token_ids_are_read_where_the_backend_has_the_tokenizer(serve):
    served, ids = serve(), [ord(each) for each in PROMPTS[0]]
    with pytest.raises(openai.BadRequestError, match="send text"):
        served.client.completions.create(model="single", prompt=ids)
    served.backend.decode = lambda ids: "".join(map(chr, ids))
    for prompt in (ids, [ids]):
        assert served.client.completions.create(model="single", prompt=prompt).mgv["answer"] == "7"


def test_what_cannot_be_honoured_is_named(serve):
    served = serve(max_queue=2)
    for fields, param in [
        ({"logprobs": 0, "echo": True}, "logprobs"),
        ({"suffix": "end"}, "suffix"),
        ({"prompt": []}, "prompt"),
        ({"prompt": ["a", None]}, "prompt"),
        ({"prompt": PROMPTS}, "prompt"),
    ]:
        response = served.http.post("/v1/completions", json={"model": "mgv", "prompt": "1+1?"} | fields)
        assert (response.status_code, response.json()["error"]["param"]) == (400, param)
    assert served.backend.requests == []


def test_one_failed_prompt_fails_its_batch(serve):
    good = adder(lambda request: 1)
    served = serve(
        lambda request: BackendError("too long") if "10" in request.prompt.message else good(request)
    )
    with pytest.raises(openai.BadRequestError, match="too long"):
        served.client.completions.create(model="mgv", prompt=PROMPTS)
