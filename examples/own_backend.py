"""A backend of your own: plain `generate` of an encoder-decoder model, one request at a time."""

import torch
from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

from mgv_llm import MGV
from mgv_llm.extend import Abilities, Reply, Request, Tokens


class PlainGenerate:
    abilities = Abilities(logprobs=None, scores=False, hidden=False, continues=False)
    capacity = 1

    def __init__(self, model: str | None = None, config: object = None, base_url: str | None = None) -> None:
        self.name = model or "google/flan-t5-small"
        self._model = AutoModelForSeq2SeqLM.from_pretrained(self.name)
        self._tokenizer = AutoTokenizer.from_pretrained(self.name)
        self._queue: list[tuple[int, Request]] = []

    def submit(self, ticket: int, request: Request) -> None:
        self._queue.append((ticket, request))

    def poll(self) -> list[tuple[int, Reply]]:
        ticket, request = self._queue.pop(0)
        return [(ticket, self._reply(request))]

    def cancel(self) -> None:
        self._queue.clear()

    def _reply(self, request: Request) -> Reply:
        prompt = self._tokenizer(request.prompt.as_document(), return_tensors="pt")
        sampling = {"do_sample": True, "temperature": request.temperature} if request.temperature else {}
        torch.manual_seed(request.seed)
        ids = self._model.generate(**prompt, max_new_tokens=request.max_tokens, **sampling)[0, 1:]
        text = self._tokenizer.decode(ids, skip_special_tokens=True)
        end = min((text.index(stop) for stop in request.stop if stop in text), default=None)
        finished = end is not None or ids[-1] == self._tokenizer.eos_token_id
        usage = Tokens(generated=len(ids), prompt=prompt.input_ids.shape[1])
        return Reply(text[:end], "stop" if finished else "length", usage)


if __name__ == "__main__":
    result = MGV(PlainGenerate(), store=":memory:", effort="low").solve("Is the sun a star? Yes or no?")
    print(result.model, result.answer, result.tokens)
