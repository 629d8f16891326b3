"""Greedy signals from a server whose log-probabilities are true only at temperature 1."""

from dataclasses import replace

from mgv_llm.backends.remote.dialect import shield
from mgv_llm.backends.remote.incoming import IncomingReply
from mgv_llm.core.protocol.requests import Finish, Reply, Request
from mgv_llm.core.protocol.stops import find_stop


def greedy_token(request: Request, sampled: Reply, reading: IncomingReply) -> Reply:
    """A sampled reply of one token, with the likeliest in its place. The other signals are the same."""
    if not (sampled.tokens and reading.positions):
        return sampled
    piece, logprob = reading.positions[0].top[0]
    if reading.positions[0].logprob >= logprob:
        return sampled
    ends = not piece or shield(piece) != piece  # a special token
    token = replace(sampled.tokens[0], text="" if ends else piece, logprob=logprob)
    end, stop = find_stop(request.prompt.opening, token.text, request.stop) or (len(token.text), None)
    finish: Finish = "stop" if ends or stop else "length"
    return replace(sampled, text=token.text[:end], finish=finish, tokens=(token,), stopped_at=stop)
