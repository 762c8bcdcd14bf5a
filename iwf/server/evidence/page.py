"""The page of a case that a person reads first. It needs no script and no network."""

from collections.abc import Iterator, Mapping
from typing import Any

from iwf import __version__
from iwf.capture.report.markup import Markup, join, table, tag
from iwf.codecs.format import RATE
from iwf.server.evidence.case import Case, Record
from iwf.server.observe.timeline import SIP
from iwf.server.observe.times import utc

_SIDES = {"gsmr": "GSM-R", "frmcs": "FRMCS", "iwf": "the IWF"}
_KINDS = {"rec": "Railway emergency call", "group": "Group call", "private": "Private call"}
_VERDICTS = {
    True: "The speech that came in went out.",
    False: "It was not wholly heard.",
    None: "Nobody spoke, or the speech was not measured.",
}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; media-src 'self' file:"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 64em; padding: 0 1em }
table { border-collapse: collapse; width: 100% }
th, td { border-bottom: 1px solid #ccc; padding: .25em .6em; text-align: left; vertical-align: top }
td { overflow-wrap: break-word }
td:first-child, .timeline td:not(:last-child) { white-space: nowrap }
.scroll { overflow-x: auto }
.verdict { border-left: .4em solid #2a7d3f; padding: .5em 1em; background: #f3f3f3 }
.bad { border-color: #b3261e } .sip { color: #555 } .fault { color: #b3261e; font-weight: 600 }
h1 { overflow-wrap: anywhere } audio { max-width: 100% }
@media screen and (max-width: 40em) {
  thead, td:empty { display: none }
  table, tbody, tr, td { display: block }
  tr { border-bottom: 1px solid #ccc; padding: .3em 0 }
  td { border: 0; padding: 0; overflow-wrap: anywhere }
  td[data-label]::before { content: attr(data-label) ": "; color: #555 }
  .facts td:first-child { color: #555 }
}
@media print { tr { break-inside: avoid } td:last-child { overflow-wrap: anywhere } }
"""


def page_of(case: Case) -> str:
    record = case.records[-1] if case.records else {}
    title = f"{_KINDS.get(record.get('kind', ''), 'Call')} {case.id}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", Markup(_STYLE)),
    )
    sections = *_summary(record), *_audio(case), *_timeline(case)
    footer = tag(
        "p", f"Times are UTC. Written by iwf {__version__}. SHA256SUMS has each file's sum."
    )
    return "<!doctype html>" + tag(
        "html", head, tag("body", tag("h1", title), *sections, footer), lang="en"
    )


def _summary(record: Record) -> Iterator[Markup]:
    if not record:
        why = "the call is still in progress, it ended on another node, or its record has aged out"
        yield tag("p.verdict.bad", f"There is no record: {why}.")
        return
    cause, good = record.get("cause") or {}, record.get("outcome") == "completed"
    verdict = "" if record.get("type") == "message" else _VERDICTS.get(record.get("heard"), "")
    yield tag(
        "p.verdict" if good else "p.verdict.bad",
        tag("strong", f"Outcome: {record.get('outcome')}. "),
        verdict,
        tag("span", f" Cause: {cause['text']}.") if cause.get("text") else None,
    )
    facts = {
        "Began in": _SIDES.get(record.get("origin", "")),
        "Started": record.get("started"),
        "Answered": record.get("answered") or "never",
        "Ended": record.get("ended"),
        "Ended by": _SIDES.get(record.get("ended_by", "")),
        "Q.850 cause": cause.get("q850"),
        "SIP status": cause.get("status"),
        "Areas": ", ".join(record.get("area_names") or record.get("areas") or ()),
        "Parties in GSM-R": _parties(record.get("gsmr") or {}),
        "Parties in FRMCS": _parties(record.get("frmcs") or {}),
        "Node": record.get("node"),
    }
    yield table(["", ""], [pair for pair in facts.items() if pair[1]], "facts")
    if speech := record.get("speech"):
        rows = [(_SIDES[s["from"]], s["area"] or "", s["in_s"], s["out_s"]) for s in speech]
        heads = ["From", "Area", "Came in (s)", "Went out (s)"]
        yield join([tag("h2", "Speech"), table(heads, rows, "speech")])
    if faults := record.get("faults"):
        cells = [(f["since"], f["until"] or "", f["area"] or "", f["why"]) for f in faults]
        heading = tag("h2", "What kept speech from crossing")
        yield join([heading, table(["Since", "Until", "Area", "Why"], cells, "faults")])


def _parties(names: Mapping[str, Any]) -> str:
    return "; ".join(f"{role}: {name}" for role, name in names.items() if name)


def _audio(case: Case) -> Iterator[Markup]:
    audio = case.audio
    yield tag("h2", "Audio")
    if not audio.samples:
        why = "it was not recorded to files, nobody made a sound, or the files have aged out"
        yield tag("p", f"There is none: {why}.")
        return
    text = (
        f"audio.wav begins at {utc(audio.began)} and lasts {audio.samples / RATE:.1f} s. It is "
        "what reached the IWF, from GSM-R on the left and from FRMCS on the right."
    )
    damage = f" {audio.damaged} damaged pieces are left out." if audio.damaged else ""
    yield tag("p", text, damage)
    yield tag("audio", controls="", src="audio.wav")


def _timeline(case: Case) -> Iterator[Markup]:
    yield tag("h2", "Timeline")
    if not case.timeline:
        yield tag("p", "There is none: timeline.calls leaves this call out, or it has aged out.")
        return
    styles = {SIP: "span.sip", "speech cannot cross": "span.fault"}
    rows = [
        (
            line["time"][11:-1],
            _SIDES.get(line["side"], ""),
            line["area"] or "",
            tag(styles.get(line["event"], "span"), line["text"]),
        )
        for line in case.timeline
    ]
    yield table(["Time", "Side", "Area", "What happened"], rows, "timeline")
