"""Keeps an SSRC from being used twice under one key, which would repeat a key stream.

That is a danger wherever streams share a key (RFC 3711 9.1): a provisioned one, a group's, or
that of a call that is taken over. Our own SSRCs come in order from blocks, each of which is
taken once. An SSRC that a server gives us is taken once for each key. The store holds both, for
later processes and for other nodes.
"""

import hashlib
import secrets
from collections.abc import Callable
from functools import partial

from iwf.base.store import Store, StoreFailure, Swap, pack
from iwf.media.agreement import MasterKey

PREFIX = "ssrc/"
LIFETIME = 400 * 86_400.0  # of an entry, and so the longest that a key may stay in use
_VERSION = 1
_BLOCK_BITS = 12
_MOST_GIVEN = 100_000


def fingerprint(key: MasterKey) -> str:
    return hashlib.sha256(b"ssrc ledger" + key.material).hexdigest()[:12]


class SsrcLedger:
    """It answers at once from what it knows, and tells the store behind."""

    def __init__(
        self, store: Store | None, random_bytes: Callable[[int], bytes] = secrets.token_bytes
    ) -> None:
        self._store = store
        self._random_bytes = random_bytes
        self._blocks: set[int] = set()
        self._given: set[str] = set()  # as the store names them
        self._blocks_of_given: set[int] = set()
        self._unwritten: set[str] = set()
        self._ours: list[int] = []  # the block in use, and the next
        self._used = 0  # of the first
        self._loading = False
        self.loaded = store is None

    def start(self) -> None:
        """May be repeated. It does nothing once the store has answered."""
        if self._store and not (self.loaded or self._loading):
            self._loading = True
            self._store.scan(PREFIX, self._learn, 0)

    def _learn(self, entries: dict[str, str] | StoreFailure) -> None:
        self._loading = False
        if isinstance(entries, StoreFailure):
            return
        for name in entries:
            kind, _, number = name.removeprefix(PREFIX).partition("/")
            if number.isascii() and number.isdigit():
                self._note(name, kind, int(number))
        self.loaded = True
        self._reserve()

    def _note(self, name: str, kind: str, number: int) -> None:
        if kind == "block":
            self._blocks.add(number)
        else:
            self._given.add(name)
            self._blocks_of_given.add(number >> _BLOCK_BITS)

    def fresh(self) -> int:
        """An SSRC that has not been used under any key."""
        self.start()
        if self._used >> _BLOCK_BITS:
            self._ours, self._used = self._ours[1:], 0
        self._reserve()
        self._used += 1
        return self._ours[0] << _BLOCK_BITS | self._used - 1

    def _reserve(self) -> None:
        """Ahead of need, so that the store has answered before a block is used."""
        while len(self._ours) < 2:
            block = int.from_bytes(self._random_bytes(4)) >> _BLOCK_BITS
            if block and block not in self._blocks and block not in self._blocks_of_given:
                self._blocks.add(block)
                self._ours.append(block)
                self._write(f"{PREFIX}block/{block}", partial(self._give_up, block))
        for name in list(self._unwritten):
            self._write(name, lambda: None)

    def _give_up(self, block: int) -> None:
        if block in self._ours:
            self._used = self._used if self._ours.index(block) else 0
            self._ours.remove(block)
            self._reserve()

    def take(self, ssrc: int, key: MasterKey, lost: Callable[[], None]) -> str | None:
        """For an SSRC that a server gives us. Returns why it must not be used, if so.

        `lost` follows if the store then shows that another node has used it.
        """
        self.start()
        name = f"{PREFIX}{fingerprint(key)}/{ssrc}"
        if name in self._given or ssrc >> _BLOCK_BITS in self._blocks:
            return "it may have been used under the same key before"
        if not self.loaded:
            return "the store cannot say whether it was used under the same key before"
        if len(self._given) >= _MOST_GIVEN:
            return f"the store remembers {_MOST_GIVEN} such SSRCs, which is its limit"
        self._note(name, "given", ssrc)
        self._write(name, lost)
        return None

    def _write(self, name: str, lost: Callable[[], None]) -> None:
        def answered(result: Swap | StoreFailure) -> None:
            if isinstance(result, StoreFailure):
                self._unwritten.add(name)
            elif not result.done:
                lost()

        self._unwritten.discard(name)
        if self._store:
            self._store.swap(name, None, pack(_VERSION, {}), LIFETIME, answered)
