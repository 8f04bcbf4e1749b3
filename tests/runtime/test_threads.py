import pytest

from kmtest.runtime.threads import run_blocks, run_tasks


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_tasks_come_back_in_order_and_their_errors_reach_the_caller(threads):
    assert run_tasks(lambda i: i * i, 100, threads) == [i * i for i in range(100)]
    with pytest.raises(ZeroDivisionError):
        run_tasks(lambda i: 1 / (i - 50), 100, threads)


def test_blocks_cover_the_range_and_do_not_depend_on_the_threads():
    blocks = run_blocks(range, 1001, 1e5, 1)
    assert len(blocks) > 1 and [i for block in blocks for i in block] == list(range(1001))
    assert run_blocks(range, 1001, 1e5, 7) == blocks
