"""Greedy signals from a server whose log-probabilities are true only at temperature 1."""

from dataclasses import replace

from mgv_llm.backends.protocol.requests import Reply, Request
from mgv_llm.backends.protocol.stops import find_stop
from mgv_llm.backends.remote.dialect import shield
from mgv_llm.backends.remote.incoming import IncomingReply


def greedy_start(request: Request, sampled: Reply, reading: IncomingReply) -> Reply:
    """As much of the greedy reply as a sample shows: up to its first token that is not the likeliest.

    That token gives way to the likeliest, whose signals are those of the same position.
    """
    positions = reading.positions[: len(sampled.tokens)]
    at = next((at for at, position in enumerate(positions) if position.logprob < position.top[0][1]), None)
    if at is None:
        return sampled
    piece, logprob = positions[at].top[0]
    ends = not piece or shield(piece) != piece  # a special token
    last = replace(sampled.tokens[at], text="" if ends else piece, logprob=logprob)
    tokens = (*sampled.tokens[:at], last)
    text = "".join(token.text for token in tokens)
    end, stop = find_stop(request.prompt.opening, text, request.stop) or (len(text), None)
    return replace(
        sampled, text=text[:end], finish="stop" if ends or stop else "length", tokens=tokens, stopped_at=stop
    )
