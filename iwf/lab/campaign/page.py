"""A campaign as one HTML page, which has no script and loads nothing."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from html import escape
from importlib.resources import files
from itertools import groupby

from iwf import __version__
from iwf.base.net import host_port
from iwf.lab.campaign.declaration import Part
from iwf.lab.campaign.purposes.purpose import clause_names
from iwf.lab.campaign.purposes.untested import UNTESTED
from iwf.lab.campaign.results import Campaign, Finding, Result
from iwf.lab.campaign.trace import Packet, Trace
from iwf.lab.campaign.verdict import Verdict
from iwf.mcx.wire.floor_message import Kind

_HEADLINES = {
    Verdict.PASS: "Every purpose that was tried has passed",
    Verdict.FAIL: "The system has failed",
    Verdict.INCONCLUSIVE: "The campaign is inconclusive",
}
_HEADINGS = {
    Verdict.FAIL: "Failed",
    Verdict.INCONCLUSIVE: "Inconclusive",
    Verdict.PASS: "Passed",
    Verdict.NOT_APPLICABLE: "Not applicable",
}
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SECRET = re.compile(r'(?i)(\binline:|\bresponse=")[A-Za-z0-9+/=]+')
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def _text(text: str) -> str:
    return escape(_UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text))


def label(packet: Packet) -> str:
    """Who sent it, and what it is."""
    data = packet.data
    if not packet.media:
        what = data.lstrip().partition(b"\n")[0].decode(errors="replace").strip()[:200]
        what = what.removeprefix("SIP/2.0 ").removesuffix(" SIP/2.0")
    elif data[8:12] == b"MCPT" and data[0] & 15 in list(Kind):
        what = f"Floor {Kind(data[0] & 15).name.replace('_', ' ').title()}"
    elif len(data) < 12 or 200 <= data[1] <= 207:
        what = "RTCP"
    else:
        what = f"RTP, payload type {data[1] & 127}"
    return f"{'from' if packet.inbound else 'to'} the system: {what}"


def render(campaign: Campaign) -> str:
    name, verdict = _text(campaign.declared.name), campaign.verdict
    kind = "an IWF" if campaign.part is Part.IWF else "an MCX server"
    began = datetime.fromtimestamp(campaign.began, UTC)
    numbers = {trace: number for number, trace in enumerate(campaign.traces, 1)}
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>Conformance: {name}</title>",
        f"<style>{files(__package__).joinpath('page.css').read_text()}</style></head><body><main>",
        f"<h1>Conformance: {name}</h1>",
        f'<div class="headline {_class(verdict)}"><strong>{_HEADLINES[verdict]}.</strong> ',
        f"{campaign.summary}</div>",
        f"<p>It was tested as {kind} on {began:%Y-%m-%d at %H:%M:%S} UTC, by iwf {__version__}. "
        "The purposes cover TS 103 792 up to clause 7.1.1.1.2 and the interworking requirements "
        "of the FRS. A verdict whose basis is second-hand or recalled also rests on a text that "
        "we have not read. This report is no certificate.</p><nav>",
    ]
    counts = campaign.counts
    lines += [
        f'<a class="badge {_class(v)}" href="#{_class(v)}">{_HEADINGS[v]}: {counts[v]}</a>'
        for v in Verdict
        if counts[v]
    ]
    lines.append('<a href="#trials">Trials</a>')
    if campaign.part is Part.IWF:
        lines.append('<a href="#untested">Not testable</a>')
    lines.append("</nav>")
    for each in filter(counts.__getitem__, Verdict):
        lines.append(f'<h2 id="{_class(each)}">{_HEADINGS[each]}</h2>')
        for result in campaign.results:
            lines += _result(result, numbers) if result.verdict is each else ()
    lines.append('<h2 id="trials">Trials</h2>')
    for trace in campaign.traces:
        lines += _trace(trace, numbers[trace])
    if not campaign.traces:
        lines.append("<p>No trial was played.</p>")
    if campaign.part is Part.IWF:
        lines += _untested()
    return "\n".join([*lines, "</main></body></html>\n"])


def _class(verdict: Verdict) -> str:
    return verdict.replace(" ", "-")


def _badge(verdict: Verdict) -> str:
    return f'<span class="badge {_class(verdict)}">{verdict}</span>'


def _result(result: Result, numbers: dict[Trace, int]) -> Iterator[str]:
    purpose, verdict = result.purpose, result.verdict
    yield f'<details class="purpose" id="{purpose.id}"{" open" * (verdict is Verdict.FAIL)}>'
    yield f"<summary>{_badge(verdict)} <code>{purpose.id}</code>"
    yield f'<span class="statement">{_text(purpose.statement)}</span>'
    if verdict in (Verdict.INCONCLUSIVE, Verdict.NOT_APPLICABLE):
        yield f'<span class="statement aside">{_text(result.reason)}</span>'
    yield f'</summary><p class="aside">{", ".join(clause_names(purpose.clauses))}. '
    yield f"Basis: {purpose.basis}.</p>"
    for finding in result.findings:
        yield from _finding(finding, numbers)
    yield "</details>"


def _finding(finding: Finding, numbers: dict[Trace, int]) -> Iterator[str]:
    title = _text(finding.title)
    if finding.trace:
        title = f'<a href="#trial-{numbers[finding.trace]}">{title}</a>'
    yield f'<div class="finding"><p>{_badge(finding.verdict)} {title}</p>'
    yield f"<p>{_text(finding.text)}</p>"
    for packet in finding.packets:
        assert finding.trace
        yield _packet(packet, finding.trace)
    yield "</div>"


def _line(packet: Packet, trace: Trace) -> str:
    roles = ", ".join(packet.roles)
    where = "IWF-g2" if packet.media and "IWF-g" in roles else roles
    time = packet.time - trace.packets[0].time
    return f'<span class="aside">{time:.3f} s, {where}</span> {_text(label(packet))}'


def _packet(packet: Packet, trace: Trace) -> str:
    if packet.media:
        body = packet.data[:256].hex(" ") + " ..." * (len(packet.data) > 256)
    else:
        text = packet.data.decode(errors="backslashreplace").replace("\r\n", "\n")
        body = _SECRET.sub(r"\1(hidden)", text)
    ends = f"{packet.transport} {host_port(packet.source)} to {host_port(packet.destination)}"
    return (
        f'<details class="packet{" system" * packet.inbound}"><summary>{_line(packet, trace)}'
        f'</summary><p class="aside">{ends}. In the capture: '
        f"<code>frame.time_epoch &gt;= {packet.time - 0.000001:.6f}</code></p>"
        f"<pre>{_text(body)}</pre></details>"
    )


def _trace(trace: Trace, number: int) -> Iterator[str]:
    yield f'<details class="purpose"><summary>{number}. {_text(trace.title)}</summary>'
    yield f'<div id="trial-{number}">'
    yield from (f"<p>{_text(note)}</p>" for note in trace.notes)
    judged = len(trace.packets) if trace.judged is None else trace.judged
    yield from _packets(trace.packets[:judged], trace)
    if late := trace.packets[judged:]:
        yield '<p class="aside">The campaign then cleared up. The rest was not judged.</p>'
        yield from _packets(late, trace)
    yield "</div></details>"


def _packets(packets: list[Packet], trace: Trace) -> Iterator[str]:
    """A run of RTP and RTCP is counted."""
    for counted, run in groupby(packets, lambda p: p.media and p.data[8:12] != b"MCPT"):
        if counted:
            inbound = [packet.inbound for packet in run]
            yield (
                f'<p class="aside media">RTP and RTCP packets: {inbound.count(False)} to the '
                f"system, {inbound.count(True)} from it.</p>"
            )
        else:
            yield from (_packet(packet, trace) for packet in run)


def _untested() -> Iterator[str]:
    yield '<h2 id="untested">Not testable at these reference points</h2><dl>'
    for clauses, reason in UNTESTED:
        named = ", ".join(clause_names(clauses, ordinals=True))
        yield f'<dt class="aside">{named}</dt><dd>{_text(reason)}</dd>'
    yield "</dl>"
