import pytest
import torch

from mgv_llm.backends.local.fast.attention import Lookup, Span
from mgv_llm.backends.local.fast.pool import PageLayout, Pool
from mgv_llm.backends.local.memory import MemoryShare


@pytest.mark.parametrize(("group", "window"), [(1, None), (3, None), (3, 40)])
@pytest.mark.parametrize(
    ("dtype", "allowed"), [(torch.float32, 0.002), (torch.bfloat16, 0.05), (torch.float16, 0.01)], ids=str
)
def test_lanes_attend_to_their_own_past_even_where_scores_are_in_the_hundreds(group, window, dtype, allowed):
    torch.manual_seed(0)
    heads, size, cpu = 2, 64, torch.device("cpu")
    pool, lanes = Pool(PageLayout(64, heads * size, 1, dtype, cpu), MemoryShare(cpu, None), 0), []
    for place in [190, 17, 0, 64] * 2:
        pool.extend(pages := [], place + 1, must=True)
        lanes.append(Span([0], place, [page.index for page in pages][::-1]))
    pool.states[0][2:].normal_().add_(30)  # as a large bias on the keys would
    pool.states[1].normal_()
    key, value = torch.randn(2, len(lanes), heads, size).to(dtype)
    query = (torch.randn(len(lanes), heads * group, size) + 1).to(dtype)
    line = torch.tensor([(0, lane.start, lane.pages[-1]) for lane in lanes]).T
    kernel = Lookup(lanes, [], static=group == 1)
    kernel.bind(pool, line, [torch.tensor(part, dtype=torch.int32) for part in kernel.index], [])

    mixed = kernel(query, key + 30, value, 1 / 8, window)

    held = pool.states[0].view(-1, heads, size, 64).mT, pool.states[1].view(-1, heads, 64, size)
    for at, lane in enumerate(lanes):
        pasts = (torch.cat([*each[lane.pages]], 1) for each in held)
        keys, values = (
            torch.cat([past[:, : lane.start], new[at, :, None]], 1)[:, -(window or 999) :].double()
            for past, new in zip(pasts, (key + 30, value), strict=True)
        )
        scores = query[at].view(heads, group, size).double() @ keys.mT / 8
        assert scores.max() > 150
        assert (mixed[at] - (scores.softmax(-1) @ values).flatten(0, 1)).abs().max() < allowed
