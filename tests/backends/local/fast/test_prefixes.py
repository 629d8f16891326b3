import torch
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.backends.local.fast.prefixes import PrefixTree

TEXTS = st.lists(st.lists(st.integers(1, 3), min_size=1, max_size=8).map(tuple), min_size=1, max_size=25)


def states_of(ids):
    """Like a model's, each token's state depends on all that precedes it."""
    return torch.tensor([[[int("".join(map(str, ids[: n + 1])))] for n in range(len(ids))]])


def held(tree, texts):
    return {ids[: n + 1] for ids in texts for n in range(tree.known(ids))}


@given(TEXTS, st.integers(0, 40), st.integers(0, 8))
def test_what_is_held_is_right_recent_and_within_capacity(texts, capacity, skip):
    tree = PrefixTree()
    for ids in texts:
        tree.write(ids, states_of(ids)[:, min(skip, tree.known(ids)) :])
        tree.trim(capacity, spare_recent=True)
        tree.tick()
        assert tree.known(ids) == len(ids)
    tree.trim(capacity)
    assert len(held(tree, texts)) <= capacity
    for ids in held(tree, texts):
        expected = states_of(ids)[:, skip:]
        assert torch.equal(torch.cat([expected[:, :0], *tree.states(ids, skip)], -2), expected)


@given(TEXTS)
def test_nothing_is_forgotten_while_there_is_room(texts):
    tree, prefixes = PrefixTree(), {ids[: n + 1] for ids in texts for n in range(len(ids))}
    for ids in texts:
        tree.write(ids, states_of(ids))
        tree.trim(len(prefixes))
    assert held(tree, texts) == prefixes


def test_the_branch_used_longest_ago_goes_first():
    tree, first, second, third = PrefixTree(), (1, 1, 1, 1), (1, 2, 2, 2), (3, 3, 3)
    for ids in (first, second, first, third):
        tree.write(ids, states_of(ids))
        tree.trim(9)
        tree.tick()
    assert [tree.known(ids) for ids in (first, second, third)] == [4, 1, 3]


def test_a_long_text_is_forgotten_from_its_end_a_part_at_a_time():
    tree, ids, states = PrefixTree(), tuple(range(1200)), torch.arange(1200).reshape(1, -1, 1)
    tree.write(ids, states)
    assert torch.equal(torch.cat(tree.states(ids, 500), -2), states[:, 500:])
    tree.trim(1100)
    assert tree.known(ids) == tree.size == 1024


def test_states_whose_past_is_not_held_are_dropped():
    tree = PrefixTree()
    tree.write((1, 2, 3), states_of((1, 2, 3))[:, 1:])
    assert tree.known((1, 2, 3)) == 0
