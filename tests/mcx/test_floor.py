"""The floor participant (TS 24.380 6.2.4): each message in each state, timers and counters."""

import pytest

from iwf.base.clock import VirtualClock
from iwf.legs.events import FloorGranted, FloorLost, TalkerChanged
from iwf.mcx.floor import FloorParticipant, State
from iwf.mcx.settings import FloorSettings
from iwf.mcx.wire.floor_message import Field, FloorMessage, Indicator, Kind, u16

GRANTED, LOST, TALKS, QUIET = "granted", "lost", "talks", "quiet"
IN_CALL = [state for state in State if state not in (State.START_STOP, State.RELEASING)]


class Participant:
    def __init__(self, state=State.NO_PERMISSION, **settings):
        self.clock = VirtualClock()
        self.packets, self.events, self.ssrcs = [], [], []
        self.floor = floor = FloorParticipant(
            self.clock,
            FloorSettings(**settings),
            1,
            lambda packet: self.packets.append((round(self.clock.now(), 3), packet)),
            self._event,
            self.ssrcs.append,
        )
        if state is not State.START_STOP:
            floor.start()
        if state not in (State.START_STOP, State.NO_PERMISSION):
            floor.request()
        if state in (State.HAS_PERMISSION, State.PENDING_RELEASE):
            self.gets(Kind.GRANTED)
        if state is State.PENDING_RELEASE:
            floor.release()
        elif state is State.QUEUED:
            self.gets(Kind.QUEUE_POSITION_INFO)
        elif state is State.RELEASING:
            floor.stop()
        assert floor.state is state
        self.packets.clear()
        self.events.clear()

    def _event(self, event):
        names = {FloorGranted(): GRANTED, TalkerChanged(True): TALKS, TalkerChanged(False): QUIET}
        self.events.append(LOST if isinstance(event, FloorLost) else names[event])

    def gets(self, kind, ack_wanted=False, **fields):
        values = {Field[name]: u16(v) if isinstance(v, int) else v for name, v in fields.items()}
        self.floor.receive(FloorMessage(kind, 99, values, ack_wanted))

    @property
    def timed(self):
        return [(time, Kind(packet[0] & 15)) for time, packet in self.packets]

    @property
    def outcome(self):
        return self.floor.state, [kind for _, kind in self.timed], self.events


# The next state, what is sent, and what is reported. Anything else is discarded.
TRANSITIONS = {
    State.NO_PERMISSION: {
        Kind.TAKEN: (State.NO_PERMISSION, [], [TALKS]),
        # These two answer a request that we gave up.
        Kind.GRANTED: (State.PENDING_RELEASE, [Kind.RELEASE], []),
        Kind.QUEUE_POSITION_INFO: (State.PENDING_RELEASE, [Kind.RELEASE], []),
    },
    State.PENDING_REQUEST: {
        Kind.GRANTED: (State.HAS_PERMISSION, [], [GRANTED]),
        Kind.DENY: (State.NO_PERMISSION, [], [LOST]),
        Kind.TAKEN: (State.NO_PERMISSION, [], [TALKS, LOST]),
        Kind.QUEUE_POSITION_INFO: (State.QUEUED, [], []),
    },
    State.HAS_PERMISSION: {
        Kind.REVOKE: (State.PENDING_RELEASE, [Kind.RELEASE], [LOST]),
        Kind.TAKEN: (State.NO_PERMISSION, [], [TALKS, LOST]),
        Kind.IDLE: (State.NO_PERMISSION, [], [LOST]),
    },
    State.PENDING_RELEASE: {
        Kind.IDLE: (State.NO_PERMISSION, [], []),
        Kind.TAKEN: (State.NO_PERMISSION, [], [TALKS]),
    },
    State.QUEUED: {
        Kind.GRANTED: (State.HAS_PERMISSION, [], [GRANTED]),
        Kind.DENY: (State.NO_PERMISSION, [], [LOST]),
        Kind.IDLE: (State.NO_PERMISSION, [], [LOST]),
        Kind.TAKEN: (State.QUEUED, [], [TALKS]),
    },
}


@pytest.mark.parametrize("state", State, ids=lambda state: state.name)
def test_each_message_in_each_state(state):
    for kind in Kind:
        us = Participant(state)
        us.gets(kind)
        assert us.outcome == TRANSITIONS.get(state, {}).get(kind, (state, [], [])), kind


@pytest.mark.parametrize("state", State, ids=lambda state: state.name)
def test_request_and_release_in_each_state(state):
    asking, leaving = Participant(state), Participant(state)
    asking.floor.request()
    leaving.floor.release()
    may_ask = state in (State.NO_PERMISSION, State.PENDING_RELEASE)
    may_leave = state in (State.PENDING_REQUEST, State.HAS_PERMISSION, State.QUEUED)
    unchanged = (state, [], [])
    assert asking.outcome == ((State.PENDING_REQUEST, [Kind.REQUEST], []) if may_ask else unchanged)
    assert leaving.outcome == (
        (State.PENDING_RELEASE, [Kind.RELEASE], []) if may_leave else unchanged
    )


def test_what_we_send_byte_for_byte():
    us = Participant()
    us.floor.request()
    us.gets(Kind.GRANTED, ack_wanted=True)
    us.floor.talker = {Field.USER_ID: b"sip:a@b", Field.FUNCTIONAL_ALIAS: b"sip:f@"}
    us.floor.indicator |= Indicator.QUEUEING
    us.floor.release()
    us.floor.request()
    us.gets(Kind.QUEUE_POSITION_INFO)
    us.clock.advance(4)
    user = "06077369 703a6140 62000000"
    assert [packet.hex(" ", -4) for _, packet in us.packets] == [
        "80cc0004 00000001 4d435054 00020500 0d028000",
        "8acc0004 00000001 4d435054 0a020000 0c020100",
        f"84cc0006 00000001 4d435054 {user} 0d028400",
        f"80cc0009 00000001 4d435054 00020500 {user} 0d028400 11067369 703a6640",
        f"88cc0005 00000001 4d435054 {user}",
    ]


@pytest.mark.parametrize("state", IN_CALL, ids=lambda state: state.name)
def test_whatever_asks_for_an_ack_gets_it_first(state):
    for kind in (Kind.GRANTED, Kind.TAKEN, Kind.DENY, Kind.IDLE, Kind.QUEUE_POSITION_INFO):
        us = Participant(state)
        us.gets(kind, ack_wanted=True)
        assert us.packets[0][1].hex() == f"8acc0004000000014d4350540a0200000c02{kind:02x}00"


@pytest.mark.parametrize("attempts", [1, 3])
def test_t101_and_c101_repeat_the_request_and_then_give_up(attempts):
    us = Participant(t101=0.7, attempts=attempts)
    us.floor.request()
    us.clock.advance(0.7 * attempts - 0.01)
    assert us.floor.state is State.PENDING_REQUEST
    us.clock.advance(30)
    assert us.timed == [(time, Kind.REQUEST) for time in (0, 0.7, 1.4)[:attempts]]
    assert (us.floor.state, us.events) == (State.NO_PERMISSION, [LOST])


def test_t100_and_c100_repeat_the_release_and_then_give_up():
    us = Participant(State.HAS_PERMISSION, t100=0.3)
    us.floor.release()
    us.clock.advance(30)
    assert us.timed == [(time, Kind.RELEASE) for time in (0, 0.3, 0.6)]
    assert (us.floor.state, us.events) == (State.NO_PERMISSION, [])


def test_t104_and_c104_repeat_the_position_request_and_then_leave_the_queue():
    us = Participant(State.QUEUED, t104=0.8)
    us.clock.advance(6.5)
    asked = [(time, Kind.QUEUE_POSITION_REQUEST) for time in (4, 4.8, 5.6)]
    assert us.timed == [*asked, (6.4, Kind.RELEASE)]
    assert (us.floor.state, us.events) == (State.PENDING_RELEASE, [LOST])


def test_a_position_keeps_us_in_the_queue():
    us = Participant(State.QUEUED)
    for _ in range(5):
        us.clock.advance(4.5)
        us.gets(Kind.QUEUE_POSITION_INFO)
    assert us.outcome == (State.QUEUED, [Kind.QUEUE_POSITION_REQUEST] * 5, [])


@pytest.mark.parametrize(
    ("state", "answer"),
    [
        (State.PENDING_REQUEST, Kind.GRANTED),
        (State.PENDING_REQUEST, Kind.DENY),
        (State.PENDING_RELEASE, Kind.IDLE),
        (State.QUEUED, Kind.GRANTED),
        (State.QUEUED, Kind.IDLE),
    ],
)
def test_an_answer_stops_the_timer(state, answer):
    us = Participant(state)
    us.gets(answer)
    assert us.clock.pending == 0


@pytest.mark.parametrize("state", IN_CALL, ids=lambda state: state.name)
def test_the_end_of_the_call_stops_every_timer(state):
    us = Participant(state)
    us.gets(Kind.TAKEN, INDICATOR=Indicator.DUAL_FLOOR)
    us.floor.stop()
    us.floor.media(True)
    assert us.clock.pending == 0


def test_t103_ends_a_talk_burst_whose_idle_was_lost():
    us = Participant(t103=2)
    us.gets(Kind.TAKEN)
    us.clock.advance(1)
    us.floor.media(True)
    us.clock.advance(30)
    us.floor.media(False)
    us.clock.advance(1.9)
    assert us.events == [TALKS]
    us.clock.advance(0.2)
    assert us.events == [TALKS, QUIET]


def test_speech_stands_in_for_a_lost_taken_unless_the_floor_is_ours():
    for state in IN_CALL:
        us = Participant(state)
        us.floor.media(True)
        assert us.events == ([] if state is State.HAS_PERMISSION else [TALKS])


def test_speech_that_overtakes_the_answer_counts():
    us = Participant(State.START_STOP)
    us.floor.media(True)
    us.floor.start()
    assert us.events == [TALKS]


def test_an_implicit_request_counts_as_the_first():
    us = Participant(State.START_STOP)
    us.floor.start(implicit=True)
    assert us.outcome == (State.PENDING_REQUEST, [], [])
    us.clock.advance(30)
    assert us.timed == [(0.5, Kind.REQUEST), (1, Kind.REQUEST)] and us.events == [LOST]


def test_a_grant_in_the_sdp_answer_needs_no_message():
    us = Participant(State.START_STOP)
    us.floor.start(implicit=True, granted=True)
    us.clock.advance(30)
    assert us.outcome == (State.HAS_PERMISSION, [], [GRANTED])


def test_a_grant_that_overtakes_the_answer_is_kept():
    us = Participant(State.START_STOP)
    us.gets(Kind.GRANTED, ack_wanted=True, SSRC=bytes.fromhex("deadbeef0000"))
    us.floor.start(implicit=True)
    assert us.outcome == (State.HAS_PERMISSION, [Kind.ACK], [GRANTED]) and us.ssrcs == [0xDEADBEEF]


def test_with_queueing_a_taken_leaves_the_request_open():
    us = Participant(State.PENDING_REQUEST)
    us.floor.indicator |= Indicator.QUEUEING
    us.gets(Kind.TAKEN)
    us.gets(Kind.QUEUE_POSITION_INFO)
    us.gets(Kind.GRANTED)
    assert us.outcome == (State.HAS_PERMISSION, [], [TALKS, GRANTED, QUIET])


@pytest.mark.parametrize("shared", [Indicator.DUAL_FLOOR, Indicator.MULTI_TALKER])
def test_a_second_talker_on_a_shared_floor_leaves_us_ours(shared):
    us = Participant(State.HAS_PERMISSION)
    us.gets(Kind.TAKEN, INDICATOR=shared)
    us.gets(Kind.IDLE, INDICATOR=shared)
    assert us.outcome == (State.HAS_PERMISSION, [], [TALKS, QUIET])


@pytest.mark.parametrize(("latest", "late"), [(8, 7), (0, 65535)])
def test_a_taken_that_its_idle_has_overtaken_is_past(latest, late):
    us = Participant()
    us.gets(Kind.IDLE, SEQUENCE_NUMBER=latest)
    us.gets(Kind.TAKEN, SEQUENCE_NUMBER=late)
    assert us.events == []
    us.gets(Kind.TAKEN, SEQUENCE_NUMBER=latest + 1)
    assert us.events == [TALKS]


@pytest.mark.parametrize("idle_arrives", [True, False])
def test_a_talker_who_forbids_requests_does_so_only_while_talking(idle_arrives):
    us = Participant()
    us.gets(Kind.TAKEN, PERMISSION_TO_REQUEST=0)
    assert not us.floor.may_request
    us.gets(Kind.IDLE) if idle_arrives else us.clock.advance(4.1)
    assert us.floor.may_request


def test_after_a_takeover_the_floor_is_released():
    us = Participant(State.START_STOP)
    us.floor.resume()
    us.gets(Kind.TAKEN, GRANTED_PARTY=b"sip:a@b")
    assert us.outcome == (State.NO_PERMISSION, [Kind.RELEASE], [TALKS])
