"""An immutable map for half a million rows, in little more memory than their text takes.

Each entry is a line: its key, a tab, and the rest. The lines are sorted and joined into blocks.
A changed map shares all but the changed blocks with the one that it came from.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, takewhile
from operator import is_

_PER_BLOCK = 64
_STRIDE = 256  # blocks that are compared at once
_REPEATED = re.compile(r"\n([^\t]*+)\t[^\n]*+(?=\n\1\t)")


def key_of(line: str) -> str:
    return line.partition("\t")[0]


def lines_in(block: str) -> list[str]:
    return block[1:-1].split("\n")


def _blocks_of(lines: Sequence[str]) -> list[str]:
    """A line break stands before and after each line, so that one search finds a key."""
    pieces = (lines[at : at + _PER_BLOCK] for at in range(0, len(lines), _PER_BLOCK))
    return ["\n".join(("", *piece, "")) for piece in pieces]


def _first_key(block: str) -> str:
    return block[1 : block.index("\t")]


class SortedLines:
    """Keys hold no control characters, and no line holds a line break."""

    def __init__(self, lines: Sequence[str] = ()) -> None:
        """The lines must be sorted."""
        self.blocks = _blocks_of(lines)
        self._firsts = list(map(_first_key, self.blocks))
        self._count = len(lines)

    @classmethod
    def of_blocks(cls, blocks: list[str], count: int) -> "SortedLines":
        new = cls()
        new.blocks, new._firsts, new._count = blocks, list(map(_first_key, blocks)), count
        return new

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(map(lines_in, self.blocks))

    def get(self, key: str) -> str | None:
        """The whole line."""
        if index := bisect_right(self._firsts, key):
            block = self.blocks[index - 1]
            if start := block.find(f"\n{key}\t") + 1:
                return block[start : block.index("\n", start)]
        return None

    def starting_with(self, prefix: str) -> Iterator[str]:
        for index in range(self._block_for(prefix), len(self.blocks)):
            for line in lines_in(self.blocks[index]):
                if line.startswith(prefix):
                    yield line
                elif line > prefix:
                    return

    def repeated(self) -> set[str]:
        """The keys that have more than one line, which the lookups do not expect."""
        within = chain.from_iterable(map(_REPEATED.findall, self.blocks))
        ends = zip(self.blocks, self._firsts[1:], strict=False)
        return {*within, *(key for block, key in ends if f"\n{key}\t" in block)}

    def _block_for(self, key: str) -> int:
        return max(0, bisect_right(self._firsts, key) - 1)

    def changed(self, lines: Mapping[str, str | None]) -> "SortedLines":
        """A copy with these lines under their keys. None removes a key."""
        by_block: dict[int, dict[str, str | None]] = {}
        for key, line in lines.items():
            by_block.setdefault(self._block_for(key), {})[key] = line
        new = SortedLines()
        new.blocks, new._firsts, new._count = self.blocks[:], self._firsts[:], self._count
        for index in sorted(by_block, reverse=True):
            before = lines_in(self.blocks[index]) if self.blocks else []
            merged = {key_of(line): line for line in before} | by_block[index]
            after = sorted(filter(None, merged.values()))
            # Halves, so that adding rows one by one leaves no trail of tiny blocks.
            cut = len(after) // 2 if _PER_BLOCK < len(after) <= 2 * _PER_BLOCK else 0
            blocks = _blocks_of(after[:cut]) + _blocks_of(after[cut:])
            new.blocks[index : index + 1] = blocks
            new._firsts[index : index + 1] = map(_first_key, blocks)
            new._count += len(after) - len(before)
        return new

    def differences(self, other: "SortedLines") -> Iterator[tuple[str | None, str | None]]:
        """Our line and the other's, for each key under which they differ."""
        if self is other:
            return
        ours, theirs = self._unshared(other)
        yield from _merged((block[1:] for block in ours), (block[1:] for block in theirs))

    def _unshared(self, other: "SortedLines") -> tuple[list[str], list[str]]:
        """Our blocks that are not the other's too, and the other's that are not ours."""
        ours, theirs = self.blocks, other.blocks
        only_ours, only_theirs = [], []
        here = there = 0
        while here < len(ours) and there < len(theirs):
            if ours[here] is theirs[there]:
                ahead = ours[here : here + _STRIDE], theirs[there : there + _STRIDE]
                shared = sum(takewhile(bool, map(is_, *ahead)))
                here, there = here + shared, there + shared
            elif self._firsts[here] <= other._firsts[there]:
                only_ours.append(ours[here])
                here += 1
            else:
                only_theirs.append(theirs[there])
                there += 1
        return only_ours + ours[here:], only_theirs + theirs[there:]


def _merged(ours: Iterator[str], theirs: Iterator[str]) -> Iterator[tuple[str | None, str | None]]:
    """Of pieces of whole lines. One added row shifts every block, so equal text passes at once."""
    one = other = ""
    while True:
        one, other = one or next(ours, ""), other or next(theirs, "")
        if not (one and other):
            break
        if one.startswith(other) or other.startswith(one):
            one, other = one[len(other) :], other[len(one) :]
            continue
        mine, yours = one.split("\n")[-2::-1], other.split("\n")[-2::-1]  # the first is on top
        while mine and yours:
            if mine[-1] == yours[-1]:
                del mine[-1], yours[-1]
            elif key_of(mine[-1]) == key_of(yours[-1]):
                yield mine.pop(), yours.pop()
            else:
                yield (mine.pop(), None) if mine[-1] < yours[-1] else (None, yours.pop())
        one, other = ("\n".join([*reversed(rest), ""]) for rest in (mine, yours))
    yield from ((line, None) for text in chain([one], ours) for line in text.split("\n")[:-1])
    yield from ((None, line) for text in chain([other], theirs) for line in text.split("\n")[:-1])
