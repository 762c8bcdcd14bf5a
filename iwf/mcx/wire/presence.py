"""What an MCData client publishes: its settings and its functional aliases (TS 24.282 7.2, 22)."""

from collections.abc import Mapping, Sequence

from iwf.sip import xml
from iwf.sip.multipart import Part, find

PIDF = "application/pidf+xml"
ACTIVATED = "activated"
DEACTIVATED = "deactivated"


def poc_settings(client_id: str) -> Part:
    body = (
        f'{xml.DECLARATION}<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">'
        f'<entity id="{xml.escape_attribute(client_id)}"><am-settings>'
        "<answer-mode>manual</answer-mode></am-settings></entity></poc-settings>"
    )
    return Part("application/poc-settings+xml", body.encode())


def write_aliases(user: str, client_id: str, aliases: Mapping[str, str]) -> Part:
    """`aliases` has each one's status, which is "" in a client's request."""
    elements = "".join(
        f'<fa:functionalAlias functionalAliasID="{xml.escape_attribute(alias)}"'
        + (f' status="{status}"/>' if status else "/>")
        for alias, status in aliases.items()
    )
    body = (
        f'{xml.DECLARATION}<presence xmlns="urn:ietf:params:xml:ns:pidf" '
        f'xmlns:fa="urn:3gpp:ns:mcdataPresInfoFA:1.0" entity="{xml.escape_attribute(user)}">'
        f'<tuple id="{xml.escape_attribute(client_id)}"><status>{elements}</status></tuple>'
        "</presence>"
    )
    return Part(PIDF, body.encode())


def read_aliases(parts: Sequence[Part]) -> dict[str, str] | None:
    """None without a presence document. Raises SipSyntaxError."""
    if (data := find(parts, PIDF)) is None:
        return None
    elements = xml.parse(data, "presence").iter("{*}functionalAlias")
    return {e.get("functionalAliasID", "").strip(): e.get("status", "").lower() for e in elements}
