"""The two forwarding lists of mcpttinfo (TS 24.379 11.1.1.2.1.1)."""

from collections.abc import Iterable, Sequence

from lxml import etree

from iwf.legs.events import Diversion
from iwf.sip import xml
from iwf.sip.headers import number

IMMEDIATE, NO_ANSWER, MANUAL_INPUT = "immediate", "no-answer", "manual-input"
REASONS = (IMMEDIATE, NO_ANSWER, MANUAL_INPUT, "migrated")
NAMES = _IMMEDIATE_LIST, _OTHER_LIST = "forwarding-immediate-list", "forwarding-other-list"


def write(history: Sequence[Diversion]) -> list[str]:
    """One sequence number runs through both lists."""
    lists: dict[str, list[str]] = {name: [] for name in NAMES}
    for sequence, diversion in enumerate(history, 1):
        immediate = diversion.reason == IMMEDIATE
        details = {
            "forwarding-sequence-number": str(sequence),
            "forwarding-reason": None if immediate else diversion.reason,
            "forwarded-by-mcptt-id": diversion.by,
            "forwarded-by-functional-alias": diversion.by_alias,
            "forwarding-target-orig-id": diversion.target_alias or diversion.target,
            "forwarding-target-is-functional-alias": "true" if diversion.target_alias else None,
            "forwarding-target-id": diversion.target,
        }
        extension = "".join(f"<{n}>{xml.escape(v)}</{n}>" for n, v in details.items() if v)
        uri = f"<uri-entry>{xml.escape(diversion.by or '')}</uri-entry>"
        entry = f"<entry>{uri}<anyExt>{extension}</anyExt></entry>"
        lists[_IMMEDIATE_LIST if immediate else _OTHER_LIST].append(entry)
    return [f"<{name}>{''.join(entries)}</{name}>" for name, entries in lists.items() if entries]


def read(lists: Iterable[etree._Element]) -> tuple[Diversion, ...]:
    """Oldest first; without sequence numbers, in the order of the document."""
    numbered = []
    for parent in lists:
        for entry in parent.iterchildren("{*}entry"):
            fields = {xml.name_of(item): xml.text_of(item) for item in entry.iterdescendants("*")}
            immediate = xml.name_of(parent) == _IMMEDIATE_LIST
            to_alias = fields.get("forwarding-target-is-functional-alias") in ("true", "1")
            diversion = Diversion(
                fields.get("forwarded-by-mcptt-id") or fields.get("uri-entry"),
                IMMEDIATE if immediate else fields.get("forwarding-reason", "").lower(),
                fields.get("forwarded-by-functional-alias"),
                fields.get("forwarding-target-id"),
                fields.get("forwarding-target-orig-id") if to_alias else None,
            )
            numbered.append((number(fields.get("forwarding-sequence-number")) or 0, diversion))
    return tuple(diversion for _, diversion in sorted(numbered, key=lambda pair: pair[0]))
