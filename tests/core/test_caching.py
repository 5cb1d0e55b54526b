import weakref

import numpy as np
from twinrun.core import caching
from twinrun.core.caching import LARGE_BYTES, cached, forget, used_by
from twinrun.core.observing.table import Table


def counted(count):
    made = []

    @cached(count)
    def block(key, size=LARGE_BYTES):
        made.append(key)
        return np.zeros(size, np.uint8)

    return block, made


def test_the_least_recently_used_goes_first():
    block, made = counted(2)
    assert block("a", 1) is block("a", 1)
    for key in "bacab":
        block(key, 1)
    assert made == [*"abcb"]


def test_all_caches_share_one_limit_in_bytes(monkeypatch):
    monkeypatch.setattr(caching, "_MOST_BYTES", 3.5 * LARGE_BYTES)
    monkeypatch.setattr(caching, "_large", type(caching._large)())  # without what other tests have left
    blocks = [counted(8)[0] for _ in range(2)]
    kept = [weakref.ref(blocks[n % 2](n)) for n in range(6)]
    assert [each() is not None for each in kept] == [False] * 3 + [True] * 3


def test_a_result_beyond_the_limit_stays_until_another_user_comes(monkeypatch):
    monkeypatch.setattr(caching, "_MOST_BYTES", 0)
    first, second = counted(8)[0], counted(8)[0]
    with used_by("one"):
        kept = weakref.ref(first("a")), weakref.ref(second("a"))
        assert all(each() is not None for each in kept)
    with used_by("other"):
        first("b")
    assert all(each() is None for each in kept)


def test_a_table_that_is_kept_as_an_argument_counts_and_is_forgotten_with_its_last_user():
    rows = cached(8)(lambda table: len(table.times))
    table = Table(np.arange(LARGE_BYTES / 8), np.zeros((0, 1)), ("y",))
    for user in ("one", "other"):
        with used_by(user):
            rows(table)
    table = weakref.ref(table)
    forget("one")
    assert table()
    forget("other")
    assert not table()
