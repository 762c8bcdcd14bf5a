"""What the report begins with: the verdicts, the index of calls, differences and findings."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from iwf.base.net import host_port
from iwf.base.side import Side
from iwf.capture.listing import utc
from iwf.capture.replay.calls import Kind, listed
from iwf.capture.replay.hearing import State
from iwf.capture.replay.result import Result
from iwf.capture.replay.story import roles
from iwf.capture.replay.transcript import Transcript
from iwf.capture.report.markup import Markup, join, note, table, tag
from iwf.capture.report.section import badge
from iwf.capture.report.view import RECORDED, REPLAYED, Entry
from iwf.capture.traffic import counted

Link = Callable[[str, int | None, str], Markup]  # from a view's name, a packet and a text

_MAX_ROWS = 300
_WORDS = {
    State.UNKNOWN: "cannot be judged",
    State.SILENT: "connected without speech",
    State.ACCEPTED: "accepted",
}


def headline(entries: Sequence[Entry]) -> Markup:
    """Green only if every call is known to have got through, in the replay too."""
    calls = [entry for entry in entries if RECORDED in entry.calls]
    if not calls:
        flows = f" It has {counted(len(entries), 'flow')} of media." if entries else ""
        return tag("p.verdict.open", f"No call begins in this capture.{flows}")
    tones = {entry.hearings[RECORDED].state.tone for entry in calls}
    tone = next(tone for tone in ("bad", "open", "good") if tone in tones)
    tone = "open" if tone == "good" and any(entry.failed for entry in entries) else tone
    if len(calls) == 1:
        hearing = calls[0].hearings[RECORDED]
        why = f" {hearing.why}" if hearing.state is not State.HEARD else None
        return tag(f"p.verdict.{tone}", f"{calls[0].title}: {hearing.state.lower()}.", why)
    return tag(f"p.verdict.{tone}", _tally(calls, RECORDED))


def _tally(entries: Sequence[Entry], view: str) -> str:
    states = Counter(entry.hearings[view].state for entry in entries)
    parts = [f"{states[s]:,} {_WORDS.get(s, s.lower())}" for s in State if states[s]]
    recs = sum(
        entry.calls[view].kind is Kind.REC and entry.hearings[view].state.tone == "bad"
        for entry in entries
    )
    texts = any(entry.calls[view].kind is Kind.TEXT for entry in entries)
    start = f"{counted(recs, 'REC')} did not get through in full. " if recs else ""
    return f"{start}Of {len(entries):,} calls{' and texts' * texts}: {', '.join(parts)}."


def agreement(result: Result, entries: Sequence[Entry]) -> Markup:
    """Never green: a replay agrees with a call that failed as well as with one that did not."""
    lost = sum(
        entry.hearings[REPLAYED].state.tone == "bad" for entry in entries if REPLAYED in entry.calls
    )
    also = f" In the replay, {counted(lost, 'call')} did not get through in full." if lost else ""
    return tag(f"p.agreement.{result.verdict}", tag("b", "Replay: "), result.summary, also)


def index(entries: Sequence[Entry], href: Callable[[Entry], str], *, replayed: bool) -> Markup:
    def row(entry: Entry) -> Iterator[object]:
        name = tag("a", f"{entry.number}. {entry.title}", href=href(entry))
        yield join([name, tag("div.note", entry.scene) if entry.scene else None])
        yield f"{entry.time:.1f} s"
        first, second = entry.hearings.get(RECORDED), entry.hearings.get(REPLAYED)
        yield join([badge(first), " ", first.why]) if first else "It is not in the capture."
        if replayed and second is None:
            yield "It was not replayed."
        elif replayed and second:
            why = f" {second.why}" if not first or first.state is not second.state else None
            yield join(
                [badge(second), why, tag("small.flag", "differs") if entry.differs else None]
            )

    heads = ("Call", "Began", "As captured", "In the replay")[: 3 + replayed]
    return table(heads, map(row, entries), "calls")


def _capped(
    heads: Sequence[str], rows: Iterator[Sequence[object]], count: int, kind: str
) -> Markup:
    shown = [row for row, _ in zip(rows, range(_MAX_ROWS), strict=False)]
    more = note(f"{count - len(shown):,} more are marked in the ladders.")
    return join([table(heads, shown, kind), more if count > len(shown) else None])


def differences(result: Result, link: Link) -> Markup:
    rows = (
        (
            f"{difference.time:.3f}",
            difference.side.label,
            difference.subject,
            link(RECORDED, difference.expected_packet, difference.expected),
            link(REPLAYED, difference.got_packet, difference.got),
        )
        for difference in result.differences
    )
    heads = ("Time", "To", "What", "Expected", "In the replay")
    return _capped(heads, rows, len(result.differences), "differences")


def findings(transcript: Transcript, replayed: Transcript | None, link: Link) -> Markup:
    assumed = transcript.if_assumed
    known = {(finding.clause, finding.expected) for finding in transcript.findings}
    found = [(RECORDED, finding) for finding in transcript.findings]
    for finding in replayed.findings if replayed else ():
        found += [(REPLAYED, finding)] * ((finding.clause, finding.expected) not in known)
    rows = (
        (
            link(view, finding.packet, f"{finding.packet}{' in the replay' * (view == REPLAYED)}"),
            finding.clause + " (side assumed)" * (finding in assumed),
            finding.expected,
            finding.found,
        )
        for view, finding in found
    )
    heads = ("Packet", "Clause", "Expected", "Found")
    facts = [
        ("Checked", _checked(transcript)),
        ("Assumed", " ".join(_assumed(transcript))),
        ("Captured", f"{utc(transcript.start)}, for {transcript.end - transcript.start:.1f} s"),
        *roles(transcript),
    ]
    return join(
        [
            _capped(heads, rows, len(found), "findings")
            if found
            else tag("p", "These checks found nothing, which does not prove conformance."),
            tag("dl.basis", *(join([tag("dt", name), tag("dd", text)]) for name, text in facts)),
        ]
    )


def _checked(transcript: Transcript) -> str:
    counts = transcript.checked
    if not counts.total():
        return "The capture holds no SIP, so no message was checked against a profile."
    parts = [f"{counts[side]:,} against the {side.label} profile" for side in Side if counts[side]]
    parts += [f"{counts[None]:,} as plain SIP only"] * bool(counts[None])
    return (
        f"{counted(counts.total(), 'SIP message')}: {', '.join(parts)}. The profiles follow "
        "TS 103 792 up to 7.1.1.1.2, and no further. Floor messages were checked for being whole, "
        "and the dispatcher's tones for their timing."
    )


def _assumed(transcript: Transcript) -> Iterator[str]:
    if guessed := [leg for leg in transcript.legs if leg.assumed]:
        hosts = list(dict.fromkeys(host_port(leg.address(iwf=False)) for leg in guessed))
        yield (
            f"The messages of {listed(hosts)} show no sign of either network, and were taken for "
            "GSM-R; --gsmr and --frmcs name a side."
        )
    if not transcript.legs:
        yield "Packets that count up like RTP were taken for RTP."
        return
    if not (transcript.named.iwf or transcript.named.peers):
        yield "Which end is the IWF was worked out from the messages; --iwf names it."
    yield (
        "Legs were joined into calls by their parties, groups and times. Heard means that the "
        "speech left the IWF with leave to talk; a capture cannot show what a radio played."
    )
