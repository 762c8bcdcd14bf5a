"""A campaign as JUnit XML and as a capture."""

import re
from datetime import UTC, datetime
from typing import BinaryIO

from lxml import etree

from iwf.capture.writer import PcapngWriter
from iwf.lab.campaign.page import label
from iwf.lab.campaign.purposes.purpose import clause_names
from iwf.lab.campaign.results import Campaign, Result
from iwf.lab.campaign.verdict import Verdict

# JUnit has no inconclusive. As an error it cannot be mistaken for a pass.
_ELEMENTS = {
    Verdict.FAIL: "failure",
    Verdict.INCONCLUSIVE: "error",
    Verdict.NOT_APPLICABLE: "skipped",
}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _clean(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)


def junit(campaign: Campaign) -> bytes:
    counts = campaign.counts
    totals = {
        "tests": str(len(campaign.results)),
        "failures": str(counts[Verdict.FAIL]),
        "errors": str(counts[Verdict.INCONCLUSIVE]),
    }
    root = etree.Element("testsuites", totals)
    suite = etree.SubElement(root, "testsuite", totals)
    suite.set("skipped", str(counts[Verdict.NOT_APPLICABLE]))
    suite.set("name", _clean(f"Conformance: {campaign.declared.name}"))
    suite.set("timestamp", f"{datetime.fromtimestamp(campaign.began, UTC):%Y-%m-%dT%H:%M:%S}")
    suite.set(
        "time", f"{campaign.packets[-1].time - campaign.began if campaign.packets else 0:.3f}"
    )
    for result in campaign.results:
        _add_case(suite, result)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _add_case(suite: etree._Element, result: Result) -> None:
    purpose, verdict = result.purpose, result.verdict
    case = etree.SubElement(
        suite, "testcase", classname=f"campaign.{purpose.part}", name=purpose.id
    )
    clauses = ", ".join(clause_names(purpose.clauses))
    properties = etree.SubElement(case, "properties")
    for name, value in (("verdict", verdict), ("clauses", clauses), ("basis", purpose.basis)):
        etree.SubElement(properties, "property", name=name, value=str(value))
    if name := _ELEMENTS.get(verdict, ""):
        etree.SubElement(case, name, message=_clean(result.reason), type=str(verdict))
    lines = [purpose.statement]
    for finding in result.findings:
        lines.append(f"{finding.title}: {finding.verdict}. {finding.text}")
        lines += [f"  {p.time:.6f} {p.roles[0]} {label(p)}" for p in finding.packets]
    etree.SubElement(case, "system-out").text = _clean("\n".join(lines))


def write_capture(campaign: Campaign, file: BinaryIO) -> None:
    writer = PcapngWriter(file)
    for packet in campaign.packets:
        writer.write(packet.time, packet.data, packet.source, packet.destination, packet.transport)
