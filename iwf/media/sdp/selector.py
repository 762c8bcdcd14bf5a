"""Which payload types to offer, and which of the peer's to take."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace

from iwf.base.memo import memoized
from iwf.base.side import Side
from iwf.codecs.format import CLOCK_RATES, Format
from iwf.media.sdp.parameters import Rules, Unusable
from iwf.media.sdp.payloads import EVENTS, NOISE, Payload, Payloads
from iwf.media.sdp.profiles import CodecSet
from iwf.media.sdp.refusal import NotAcceptable, Warn
from iwf.media.sdp.settlement import Choice, Settlement

_STATIC = {"PCMU": 0, "PCMA": 8, NOISE: 13}
_DYNAMIC = (*range(96, 128), *range(35, 64))  # RFC 3551 3; 64 to 95 can be taken for RTCP


class Selector:
    """One side's preferences. `like` holds the formats of the call's other leg, best first."""

    @classmethod
    def of(cls, codecs: CodecSet, side: Side) -> "Selector":
        """Shared by all calls, as it remembers the outcome of a call's first exchange."""
        selector: Selector | None = codecs.selectors.get(side)
        return selector or codecs.selectors.setdefault(side, cls(codecs, side))

    def __init__(self, codecs: CodecSet, side: Side) -> None:
        self.profile = codecs.profiles[side]
        self._names = codecs.names(side)
        self._rules = Rules(self.profile, codecs.evs_library)

        def first_offer(like: tuple[Format, ...]) -> Payloads:
            return self._offer(like, {}, None, ())

        def first_answers(key: tuple[Payloads, tuple[Format, ...]]) -> Sequence[Choice]:
            return tuple(self._answers(*key, None))

        def first_answer(key: tuple[Payloads, tuple[Format, ...]]) -> Settlement:
            return self._answer(*key, None)

        def accepted_by(key: tuple[Payloads, Payloads]) -> Settlement:
            return Settlement.of(*key, self._accepted(*key))

        self._first_offer = memoized(first_offer)
        self._first_answers = memoized(first_answers, lambda key: key[0].size)
        self._first_answer = memoized(first_answer, lambda key: key[0].size)
        self._accepted_by = memoized(accepted_by, lambda key: key[1].size)

    def offer(
        self,
        like: Sequence[Format],
        used: Mapping[int, Payload],
        current: Payload | None,
        taken: Container[int],
    ) -> Payloads:
        """`used` is what our numbers stand for. `taken` are the peer's (RFC 3264 8.3.2)."""
        if used or current:
            return self._offer(like, used, current, taken)
        return self._first_offer(tuple(like))

    def answers(
        self, offered: Payloads, like: Sequence[Format] = (), current: Payload | None = None
    ) -> Sequence[Choice]:
        """What we could answer, best first. Raises NotAcceptable."""
        if current:
            return self._answers(offered, like, current)
        return self._first_answers((offered, tuple(like)))

    def answer(
        self, offered: Payloads, like: Sequence[Format], current: Payload | None
    ) -> Settlement:
        if current:
            return self._answer(offered, like, current)
        return self._first_answer((offered, tuple(like)))

    def accepted(self, offered: Payloads, answered: Payloads) -> Settlement:
        """What the answer took of our offer, in the answer's order. Raises NotAcceptable."""
        return self._accepted_by((offered, answered))

    def _answer(
        self, offered: Payloads, like: Sequence[Format], current: Payload | None
    ) -> Settlement:
        best = self.answers(offered, like, current)[0]
        return Settlement.of_answer(offered, best, self.profile.comfort_noise)

    def _offer(
        self,
        like: Sequence[Format],
        used: Mapping[int, Payload],
        current: Payload | None,
        taken: Container[int],
    ) -> Payloads:
        wanted = [
            Payload(-1, name, CLOCK_RATES[name], parameters)
            for name in sorted(self._names, key=lambda name: _likeness(name, like))
            for parameters in self._rules.offer(name, _relative(name, like))
        ]
        wanted = [current, *wanted] if current else wanted
        rates = dict.fromkeys(payload.rate for payload in wanted)
        if self.profile.comfort_noise and any(p.name in ("PCMA", "PCMU") for p in wanted):
            wanted.append(Payload(-1, NOISE, 8000, {}))
        wanted += [Payload(-1, EVENTS, rate, {}) for rate in rates]

        known = {payload.kind: payload for payload in used.values()}
        known |= {current.kind: current} if current else {}
        free = (number for number in _DYNAMIC if number not in used and number not in taken)
        offer: dict[object, Payload] = {}
        for payload in wanted:
            if payload.kind in known:
                offer.setdefault(payload.kind, known[payload.kind])
            elif payload.name in _STATIC and _STATIC[payload.name] not in used:
                offer[payload.kind] = replace(payload, number=_STATIC[payload.name])
            elif (number := next(free, None)) is not None:
                offer[payload.kind] = replace(payload, number=number)
        return Payloads(offer.values())

    def _answers(
        self, offered: Payloads, like: Sequence[Format], current: Payload | None
    ) -> list[Choice]:
        choices, reasons = [], []
        for theirs in offered:
            if theirs.name not in self._names:
                continue
            try:
                _check_rtpmap(theirs)
                relative = _relative(theirs.name, like)
                parameters = self._rules.answer(theirs.name, theirs.parameters, relative)
                format = self._rules.agree(theirs.name, parameters, theirs.parameters)
                choices.append(Choice(replace(theirs, parameters=parameters), theirs, format))
            except Unusable as reason:
                reasons.append(f"{theirs.name}: {reason}")
        if not choices:
            raise self._no_common_codec("offer", offered, reasons)

        def rank(choice: Choice) -> tuple[object, ...]:
            ours, theirs, format = choice
            return (
                not (current and current.kind == ours.kind),
                format.io_mode and "evs-mode-switch" not in theirs.parameters,  # a last resort
                _likeness(format.name, like),
                self._names.index(format.name),
            )

        return sorted(choices, key=rank)

    def _accepted(self, offered: Payloads, answered: Payloads) -> list[Choice]:
        choices, reasons = [], []
        for theirs in answered:
            same = [p for p in offered if p.name == theirs.name and p.name in CLOCK_RATES]
            if not same:
                continue
            # An answer may use numbers of its own (RFC 3264 6.1).
            ours = min(same, key=lambda p: (p.kind != theirs.kind, p.number != theirs.number))
            try:
                _check_rtpmap(theirs)
                format = self._rules.agree(ours.name, ours.parameters, theirs.parameters)
                choices.append(Choice(ours, theirs, format))
            except Unusable as reason:
                reasons.append(f"{theirs.name}: {reason}")
        if not choices:
            raise self._no_common_codec("answer", answered, reasons)
        return choices

    def _no_common_codec(
        self, what: str, payloads: Sequence[Payload], reasons: list[str]
    ) -> NotAcceptable:
        names = dict.fromkeys(p.name[:20] for p in payloads if p.name not in (EVENTS, NOISE))
        text = (
            f"No common codec: the {what} has {', '.join(list(names)[:8]) or 'no named one'}; "
            f"we have {', '.join(self._names)}"
        )
        return NotAcceptable(Warn.MEDIA_FORMAT, "; ".join([text, *dict.fromkeys(reasons)]))


def _check_rtpmap(payload: Payload) -> None:
    if payload.rate != CLOCK_RATES[payload.name]:
        raise Unusable(f"its clock rate is {CLOCK_RATES[payload.name]}, not {payload.rate}")
    if payload.channels != 1 and payload.name != "opus":
        raise Unusable("only one channel is supported")


def _relative(name: str, like: Sequence[Format]) -> Format | None:
    """The other leg's format whose frames could pass through as `name`."""
    family = Format(name).family
    relatives = [
        format
        for format in like
        if format.name == name or (format.family == family and (name == "EVS" or format.io_mode))
    ]
    return min(relatives, key=lambda format: format.name != name, default=None)


def _likeness(name: str, like: Sequence[Format]) -> int:
    relative = _relative(name, like)
    return 2 if relative is None else int(relative.name != name)
