"""Which of a group's keys is in use."""

from dataclasses import replace

from iwf.base.clock import VirtualClock
from iwf.keys.derive import Key
from iwf.keys.group_ring import GroupKey, GroupKeys

GROUP, NOW = "sip:group@rail.example", 1000.0


def key(number, activation, **more):
    return GroupKey(GROUP, Key(number, bytes([number]) * 16, bytes(16)), activation, **more)


def ring(*keys):
    held = GroupKeys(VirtualClock(NOW))
    for each in keys:
        held.add(each)
    return held


def test_an_old_key_that_is_sent_again_does_not_displace_a_new_one():
    held = ring(key(1, 100, issued=100), key(2, 200, issued=200), key(1, 300, issued=300))
    assert held.current(GROUP).key.key_id == 2


def test_no_later_message_undoes_a_revocation():
    first = key(1, 100, issued=100)
    held = ring(first, replace(first, revoked=True), replace(first, issued=900))
    assert (held.current(GROUP), held.opening(GROUP)) == (None, [])
    assert held.lack(GROUP) == f"GMK 00000001 of {GROUP} is revoked"


def test_many_future_keys_do_not_push_out_the_one_in_use():
    held = ring(key(1, 100), *(key(number, NOW + number) for number in range(2, 40)))
    assert [each.key.key_id for each in held.of(GROUP)] == [*range(1, 9)]


def test_the_keys_run_out_at_the_first_gap():
    held = ring(key(1, 100, expiry=2000), key(2, 1900, expiry=3000), key(3, 3500))
    assert held.runs_out(GROUP) == 3000
