"""Plays what the peers sent, on the capture's clock, and matches the IWF's requests to theirs."""

import bisect
import heapq
import re
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from iwf.base.clock import Alarm, Clock
from iwf.base.net import Datagrams
from iwf.base.side import Side
from iwf.capture.bodies import Body
from iwf.capture.events import Detail
from iwf.capture.explain import explain, is_initial
from iwf.capture.replay.leg import Leg, Line
from iwf.capture.replay.outcome import facts_of, likeness
from iwf.capture.replay.peer import Asked, Peer, Post, Stage, floor_subtype
from iwf.capture.replay.rewrite import Identifiers
from iwf.capture.replay.transcript import Transcript
from iwf.mapping import describe_number
from iwf.mcx.wire.floor_message import Kind
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import WarningValue
from iwf.sip.message import Request, Response, parse
from iwf.sip.transport import Hop

# All in seconds.
PATIENCE = 2.0  # for the IWF to do what a step follows on
_NEAR = 0.5  # a request that is this near to its recorded time leaves the clock as it is
_SIMILAR_WITHIN, _EQUAL_WITHIN = 5.0, 40.0  # how far a request may be from its counterpart
_LINGER = 40.0  # after a leg's end, for which its peer still answers
_TICK = 1e-6


@dataclass(order=True)
class _Step:
    due: float
    order: int  # the packet's number
    play: Callable[[], None] = field(compare=False)
    queue: object = field(compare=False)  # steps of one queue keep their order
    ready: Callable[[], object] = field(compare=False, default=lambda: True)
    optional: bool = field(compare=False, default=False)  # is played even if it never gets ready
    following: "Iterator[_Step] | None" = field(compare=False, default=None)  # read when due


class Player:
    """`posts` has a side's call server first, and then its message server if it has one."""

    def __init__(
        self,
        transcript: Transcript,
        clock: Clock,
        datagrams: Datagrams,
        posts: Mapping[Side, Sequence[Post]],
        *,
        salt: str = "",
        may_send_to: Callable[[str], bool] = lambda host: True,
    ) -> None:
        self._clock = clock
        self._recorded_start = transcript.start
        self._origin = 0.0
        self._identifiers = Identifiers()
        self._posts = posts
        self._stage = Stage(
            datagrams,
            self._identifiers,
            may_send_to,
            self._soon,
            transcript.vocabulary.sequences,
            salt,
        )
        self.legs = [leg for leg in transcript.playable if leg.side in posts]
        self.begun: set[Leg] = set()
        by_time = sorted(self.legs, key=lambda leg: leg.began)
        self._coming = deque(leg for leg in by_time if leg.inbound)
        self._awaited = [leg for leg in by_time if not leg.inbound]
        self._calls: dict[tuple[Side, str], list[Peer]] = {}
        self._asked: OrderedDict[tuple[str, str], tuple[float, Asked]] = OrderedDict()
        self._steps: list[_Step] = []
        self._held: list[_Step] = []
        self._alarm = Alarm(clock)

    def start(self) -> None:
        self._origin = self._clock.now()
        self._pump()

    def hang_up(self) -> bool:
        """Ends the calls that the capture left open, and tells whether there were any."""
        self._steps.clear()
        self._held.clear()
        self._coming.clear()
        return any([peer.hang_up() for peer in self._peers])  # noqa: C419

    def close(self) -> None:
        self._alarm.stop()
        for peer in self._peers:
            peer.close()

    @property
    def _peers(self) -> list[Peer]:
        return [peer for peers in self._calls.values() for peer in peers]

    @property
    def _now(self) -> float:
        """On the capture's clock, from its start."""
        return self._clock.now() - self._origin

    def when(self, time: float) -> float:
        return time - self._recorded_start

    # What the peers sent

    def _open(self, leg: Leg, call_id: str | None = None, shift: float = 0.0) -> Peer:
        """A peer exists only while its leg does, so that a long capture takes no more memory."""
        peer = Peer(leg, self._posts[leg.side][-1 if _is_text(leg) else 0], self._stage)
        peer.shift, key = shift, (leg.side, call_id or peer.call_id)
        self.begun.add(leg)
        self._calls.setdefault(key, []).append(peer)
        for step in self._requests(peer):
            step.due += shift
            heapq.heappush(self._steps, step)
        self._queue_next(self._media(peer))
        over = self.when(leg.end) + shift - self._now
        self._clock.call_later(over + _LINGER, partial(self._retire, key, peer))
        return peer

    def _retire(self, key: tuple[Side, str], peer: Peer) -> None:
        if peer.over or peer.leg.method != "INVITE":
            peer.close()
            self._calls[key].remove(peer)
            if not self._calls[key]:
                del self._calls[key]

    def _queue_next(self, steps: Iterator[_Step] | None) -> None:
        if steps and (step := next(steps, None)):
            step.following = steps
            heapq.heappush(self._steps, step)

    def _requests(self, peer: Peer) -> Iterator[_Step]:
        killed_at = peer.leg.killed_at
        for line in peer.lines:
            seen, request, from_iwf = line
            # The peer acknowledges whatever reliable responses come, not the recorded ones.
            if (
                isinstance(request, Request)
                and not from_iwf
                and (request.method != "PRACK" or seen.sdp)
            ):
                play, ready = partial(peer.request, line), partial(peer.ready, request)
                step = _Step(self.when(seen.time), seen.packet, play, peer, ready)
                if request.method == "BYE" and seen.time >= killed_at:
                    # It follows on the kill, which may take our IWF longer.
                    step.ready, step.optional = lambda: peer.killed, True
                yield step

    def _media(self, peer: Peer) -> Iterator[_Step]:
        said: Counter[int] = Counter()
        cause: tuple[int, int] | None = None
        for datagram in peer.leg.datagrams:
            captured, kind, from_iwf = datagram
            subtype = floor_subtype(captured.data)
            if from_iwf:
                if subtype in (Kind.REQUEST, Kind.RELEASE) and subtype is not None and not cause:
                    said[subtype] += 1
                    cause = subtype, said[subtype]
                continue
            ready = partial(_media_ready, peer, kind, cause if subtype is not None else None)
            play, due = partial(peer.play, datagram), self.when(captured.time) + peer.shift
            yield _Step(due, captured.packet, play, (peer, kind), ready, optional=True)
            if subtype is not None:
                cause = None

    def _awaited_in(self, after: float, until: float) -> list[Leg]:
        first, last = (
            bisect.bisect(self._awaited, time, key=lambda leg: self.when(leg.began))
            for time in (after, until)
        )
        return self._awaited[first:last]

    def _soon(self) -> None:
        self._alarm.start(0, self._pump)

    def _pump(self) -> None:
        now = self._now + _TICK
        while self._coming and self.when(self._coming[0].began) <= now:
            self._open(self._coming.popleft())
        while self._steps and self._steps[0].due <= now:
            self._held.append(heapq.heappop(self._steps))
            self._queue_next(self._held[-1].following)
        # What followed a request of the recorded IWF may have been caused by it, so it waits
        # a little for ours.
        gate = next(iter(self._awaited_in(now - _NEAR, now)), None)
        wakes = [self.when(gate.began) + _NEAR] if gate else []
        wakes += [self.when(self._coming[0].began)] if self._coming else []
        steps, self._held, blocked = sorted(self._held, key=lambda step: step.order), [], set()
        for step in steps:
            gated = gate and step.order > gate.packet and not step.optional
            if gated or step.queue in blocked:
                blocked.add(step.queue)
                self._held.append(step)
            elif step.ready() or (step.optional and now >= step.due + PATIENCE):
                step.play()
            elif now < step.due + PATIENCE:
                blocked.add(step.queue)
                self._held.append(step)
                wakes.append(step.due + PATIENCE)
        wakes += [step.due for step in self._steps[:1]]
        if wakes:
            self._alarm.start(min(wakes) - self._now, self._pump)

    # What the IWF sends

    def receive(self, side: Side, post: Post, data: bytes, source: Hop) -> None:
        try:
            message = parse(data)
        except SipSyntaxError:
            return
        peers = self._calls.get((side, message.call_id), [])
        peer = next((peer for peer in reversed(peers) if peer.begun), None)
        if isinstance(message, Response):
            if peer := next((each for each in peers if each.has_sent(message)), peer):
                peer.answered(message)
        elif (key := (message.via.branch, message.method)) in self._asked:
            if (known := self._asked[key][1]).answer:
                known.send(known.answer)
        else:
            while self._asked and self._now - next(iter(self._asked.values()))[0] > _LINGER:
                self._asked.popitem(last=False)
            asked = Asked(message, source, post)
            self._asked[key] = self._now, asked
            self._request(asked, self._match(side, message) if is_initial(message) else peer)
        self._soon()

    def _match(self, side: Side, request: Request) -> Peer | None:
        details = explain(request, Body(request), side, describe_number)
        facts, candidates = facts_of(details), []
        for within in (_NEAR, _EQUAL_WITHIN):
            for leg in self._awaited_in(self._now - within, self._now + within):
                if (leg.side, leg.method) != (side, request.method):
                    continue
                distance = abs(self.when(leg.began) - self._now)
                alike = likeness(facts, facts_of(leg.opener.details))
                if alike == 1 or (alike and distance < _SIMILAR_WITHIN):
                    candidates.append((-alike, max(distance, _NEAR), leg.number, leg))
                    if alike == 1 and within == _NEAR:
                        break
            if candidates:
                return self._begin(self._attempt(min(candidates)[-1], request), request, details)
        return None

    def _attempt(self, leg: Leg, request: Request) -> Leg:
        """Attempts at one request are met in their order, whatever their times."""
        around = self._awaited_in(*(self.when(leg.began) + way * _EQUAL_WITHIN for way in (-1, 1)))
        facts = facts_of(leg.opener.details)
        attempts = [
            each
            for each in around
            if each.call_id == leg.call_id and facts_of(each.opener.details) == facts
        ]
        while attempts[1:] and not _deserves(request, attempts[0]):
            self._awaited.remove(attempts.pop(0))
        return attempts[0]

    def _begin(self, leg: Leg, request: Request, details: list[Detail]) -> Peer:
        self._awaited.remove(leg)
        self._identifiers.learn(leg.opener.details, details)
        self._identifiers.learn_call_id(leg.call_id, request.call_id)
        return self._open(leg, request.call_id, self._lateness(leg.lines[0]))

    def _lateness(self, line: Line) -> float:
        lateness = self._now - self.when(line.seen.time)
        return lateness if abs(lateness) > _NEAR else 0.0

    def _request(self, asked: Asked, peer: Peer | None) -> None:
        request = asked.request
        if peer:
            peer.asked(asked)
        if request.method == "ACK":
            return
        if peer is None:
            status = 480 if is_initial(request) else 200 if request.method == "OPTIONS" else 481
            response = asked.response(status, "replay")
            if status == 480:
                response.add(*WarningValue(399, "the capture has no such request").header("replay"))
            asked.send(response)
            return
        lines = peer.lines
        counterpart = next(
            (
                line
                for line in lines
                if line.from_iwf
                and isinstance(line.message, Request)
                and line.message.method == request.method
                and id(line) not in peer.matched
            ),
            None,
        )
        if counterpart is None:
            peer.improvise(asked)
            if request.method == "CANCEL" and peer.invite and not peer.invite.done:
                peer.improvise(peer.invite, 487)
            return
        peer.matched.add(id(counterpart))
        shift = self._lateness(counterpart)
        for line in lines:
            seen, message, from_iwf = line
            if (
                isinstance(message, Response)
                and not from_iwf
                and message.cseq == counterpart.message.cseq
            ):
                play = partial(peer.respond, asked, line)
                heapq.heappush(
                    self._steps,
                    _Step(self.when(seen.time) + shift, seen.packet, play, line.seen.packet),
                )


def _deserves(request: Request, attempt: Leg) -> bool:
    """False if the peer refused that attempt for something that this request does not ask."""
    refusal = attempt.final.message if attempt.final else None
    if refusal and attempt.status == 420:
        return bool(refusal.tokens("Unsupported") & request.tokens("Require"))
    if refusal and attempt.status == 422:
        asked, least = (
            found[0].zfill(12) if (found := re.match("[0-9]+", value or "")) else ""
            for value in (request.get("Session-Expires"), refusal.get("Min-SE"))
        )
        return "" < asked < least
    return True


def _is_text(leg: Leg) -> bool:
    data = leg.opener.data
    return leg.method == "MESSAGE" and (leg.side is Side.GSMR or b"mcdata" in data)


def _media_ready(peer: Peer, kind: str, cause: tuple[int, int] | None) -> bool:
    """A grant waits for our request, and an idle floor for our release."""
    caused = cause is None or peer.floor_heard[cause[0]] >= cause[1]
    return peer.over or (caused and peer.iwf_address(kind) is not None)
