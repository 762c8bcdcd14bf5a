"""What every store promises."""

import asyncio
from contextlib import asynccontextmanager

import pytest
import uvloop

from iwf.base.store import MemoryStore, Swap, pack, unpack
from iwf.server.transport.loop import LoopClock
from tests.server.stores.tools import Redis, ask, opened


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(params=["memory", "sqlite", "redis"])
def check(request, tmp_path):
    """Runs an async function with two clients of one store."""
    settings = {}
    if request.param == "redis":
        server = request.getfixturevalue("redis")
        server.ask("flushall")
        settings = {"url": server.url, "redis": {"timeout": 10}}

    @asynccontextmanager
    async def clients():
        if request.param == "memory":
            clock = LoopClock(asyncio.get_running_loop())
            first = MemoryStore(clock)
            yield first, MemoryStore(clock, shares=first)
            return
        async with opened(tmp_path, **settings) as first:
            await ask(first.get, "a/open")
            async with opened(tmp_path, **settings) as second:
                yield first, second

    async def main(test):
        async with clients() as pair:
            await test(*pair)

    return lambda test: uvloop.run(main(test))


@pytest.mark.parametrize(
    ("last", "outcome", "left"),
    [
        (("call/4", None, "four"), Swap(True, "four"), {"call/4": "four"}),
        (("call/old", None, "new"), Swap(True, "new"), {"call/old": "new"}),
        (("call/old", "expired", "new"), Swap(False, None), {}),
        (("call/4", "absent", "four"), Swap(False, None), {}),
        (("call/kept", None, "other"), Swap(False, "kept"), {}),
        (("call/kept", "Kept", None), Swap(False, "kept"), {}),
        (("call/3", None, "again"), Swap(False, "three"), {}),
        (("call/3", "three", "again"), Swap(True, "again"), {"call/3": "again"}),
    ],
)
def test_swaps_that_are_asked_for_together_each_have_their_own_outcome(check, last, outcome, left):
    @check
    async def _(store, other):
        for name in ("1", "2", "kept"):
            await ask(store.put, f"call/{name}", name, 60)
        await ask(store.put, "call/old", "expired", 0.001)
        await asyncio.sleep(0.01)
        swaps = [("call/1", "1", "one"), ("call/2", "2", None), ("call/3", None, "three"), last]
        async with asyncio.timeout(30):
            results = await asyncio.gather(*(ask(store.swap, *swap, 60) for swap in swaps))
        assert results == [Swap(True, "one"), Swap(True, None), Swap(True, "three"), outcome]
        found = await ask(other.scan, "call/")
        assert found == {"call/1": "one", "call/3": "three", "call/kept": "kept"} | left


def test_a_value_is_kept_replaced_and_deleted(check):
    @check
    async def _(store, other):
        assert await ask(store.get, "call/1") is None
        assert await ask(store.put, "call/1", "one", 60) is None
        assert await ask(other.get, "call/1") == "one"
        await ask(other.put, "call/1", "two", 60)
        assert await ask(store.get, "call/1") == "two"
        assert await ask(store.delete, "call/1") is None
        assert await ask(store.delete, "call/1") is None
        assert await ask(other.get, "call/1") is None


@pytest.mark.parametrize(
    "text", ["", "-", "?", "+", "ä Ω 🚆\r\n\0'\"%_*", "\ud800", "x" * 200_000], ids=range(7)
)
def test_any_text_is_a_value_and_a_name(check, text):
    @check
    async def _(store, _other):
        key = f"call/{text[:50]}"
        assert await ask(store.swap, key, None, text, 60) == Swap(True, text)
        assert await ask(store.swap, key, None, "other", 60) == Swap(False, text)
        assert await ask(store.scan, key) == {key: text}
        assert await ask(store.swap, key, text, None, 60) == Swap(True, None)


def test_a_scan_takes_its_prefix_literally(check):
    @check
    async def _(store, _other):
        for key in ("call/a/1", "call/a/2", "call/ab", "call/A/3", "calls/a/4", "call/[a]*%_"):
            store.put(key, key, 60)
        store.delete("call/a/2")
        assert await ask(store.scan, "call/a/") == {"call/a/1": "call/a/1"}
        assert set(await ask(store.scan, "call/[a]*")) == {"call/[a]*%_"}
        assert len(await ask(store.scan, "call/")) == 4
        assert await ask(store.scan, "link/") == {}


def test_a_scan_can_leave_out_all_but_the_head_of_each_value(check):
    @check
    async def _(store, _other):
        for key, value in (("call/long", "abcdé"), ("call/short", "a"), ("call/empty", "")):
            store.put(key, value, 60)
        heads = await ask(lambda done: store.scan("call/", done, 3))
        assert heads == {"call/long": "abc", "call/short": "a", "call/empty": ""}


def test_a_swap_says_what_the_key_holds(check):
    @check
    async def _(store, other):
        assert await ask(store.swap, "claim/1", "a", "b", 60) == Swap(False, None)
        assert await ask(store.swap, "claim/1", None, "a", 60) == Swap(True, "a")
        assert await ask(other.swap, "claim/1", None, "b", 60) == Swap(False, "a")
        assert await ask(other.swap, "claim/1", "b", None, 60) == Swap(False, "a")
        assert await ask(other.swap, "claim/1", "a", "b", 60) == Swap(True, "b")
        assert await ask(store.swap, "claim/1", "b", None, 0) == Swap(True, None)
        assert await ask(store.scan, "claim/") == {}


def test_of_two_clients_that_race_one_wins(check):
    @check
    async def _(store, other):
        clients = {"a": store, "b": other}
        races = [
            [ask(client.swap, f"claim/{n}", None, name, 60) for name, client in clients.items()]
            for n in range(200)
        ]
        for race in races:
            first, second = await asyncio.gather(*race)
            assert first.done != second.done
            assert first.value == second.value


def test_records_expire_unless_renewed(check):
    @check
    async def _(store, _other):
        store.put("call/short", "1", 0.05)
        store.put("call/none", "1", 0)
        store.swap("call/swapped", None, "1", 0.05)
        store.put("call/renewed", "1", 0.05)
        await ask(store.put, "call/renewed", "2", 60)
        await asyncio.sleep(0.1)
        assert await ask(store.get, "call/short") is None
        assert await ask(store.scan, "call/") == {"call/renewed": "2"}
        assert await ask(store.swap, "call/swapped", None, "2", 60) == Swap(True, "2")


def test_operations_take_effect_and_are_answered_in_order(check):
    @check
    async def _(store, _other):
        seen = []
        for n in range(400):
            store.put("call/1", str(n), 60)
            store.get("call/1", seen.append)
        await ask(store.delete, "call/1")
        assert seen == [str(n) for n in range(400)]


def test_a_callback_that_raises_harms_no_other(check):
    @check
    async def _(store, _other):
        errors = []
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        store.put("call/1", "1", 60, lambda _: 1 / 0)
        assert await ask(store.get, "call/1") == "1"
        assert len(errors) == 1


def test_a_key_needs_a_kind(check):
    @check
    async def _(store, _other):
        with pytest.raises(ValueError, match="kind"):
            store.scan("call", print)


def test_a_record_of_another_version_or_no_record_reads_as_absent():
    assert unpack(1, pack(1, {"b": 1, "a": [2]})) == {"a": [2], "b": 1}
    assert pack(1, {"b": 1, "a": 2}) == pack(1, {"a": 2, "b": 1})
    for text in (None, "", "{", "[]", "{}", pack(2, {"a": 1})):
        assert unpack(1, text) is None
