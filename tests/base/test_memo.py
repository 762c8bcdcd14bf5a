import pytest

from iwf.base.memo import LONGEST_RECENT, RECENT, memoized, recent


def test_only_short_arguments_are_kept_and_not_without_end():
    computed = []
    upper = memoized(lambda text: computed.append(text) or text.upper())
    long = "x" * 60_000
    assert [upper(text) for text in ("a", "a", long, long)] == ["A", "A", *[long.upper()] * 2]
    assert computed == ["a", long, long]
    for number in range(10_000):
        upper(str(number))
    assert len(upper.__self__) <= 256


def test_an_error_is_raised_each_time():
    number = memoized(int)
    for _ in range(2):
        with pytest.raises(ValueError, match="invalid literal"):
            number("x")


@pytest.mark.parametrize(("size", "kept"), [(LONGEST_RECENT, RECENT), (LONGEST_RECENT + 1, 1)])
def test_only_so_many_bodies_are_kept(size, kept):
    reads = []
    read = recent(reads.append)
    bodies = [bytes([number]) * size for number in range(kept + 1)]
    for body in [*bodies, *bodies[1:], bodies[0]]:
        read(body)
    assert reads == [*bodies, bodies[0]]
