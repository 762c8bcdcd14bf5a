"""The mcpttinfo body (TS 24.379 annex F.1): written strictly, read leniently."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any

from iwf.base.memo import recent
from iwf.legs.events import Diversion
from iwf.mcx.wire import forwarding_lists
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import number
from iwf.sip.multipart import Part, find

CONTENT_TYPE = "application/vnd.3gpp.mcptt-info+xml"
CONTENT_TYPES = (CONTENT_TYPE, "application/vnd.3gpp.mcpttinfo+xml")  # as TS 103 792 spells it
_NAMESPACE = "urn:3gpp:ns:mcpttInfo:1.0"


def _element(name: str, kind: type = str, wrapper: str = "", *, ext: bool = False) -> Any:
    return field(default=None, metadata={"spec": (name, kind, wrapper, ext)})


@dataclass(frozen=True, slots=True)
class McpttInfo:
    """Fields stand in the schema's order. `ext` ones go under anyExt."""

    session_type: str | None = _element("session-type")
    request_uri: str | None = _element("mcptt-request-uri", str, "mcpttURI")
    calling_user_id: str | None = _element("mcptt-calling-user-id", str, "mcpttURI")
    called_party_id: str | None = _element("mcptt-called-party-id", str, "mcpttURI")
    calling_group_id: str | None = _element("mcptt-calling-group-id", str, "mcpttURI")
    broadcast_ind: bool | None = _element("broadcast-ind", bool)
    client_id: str | None = _element("mcptt-client-id", str, "mcpttString")
    functional_alias: str | None = _element("functional-alias-URI", str, "mcpttURI", ext=True)
    called_alias: str | None = _element("called-functional-alias-URI", str, "mcpttURI", ext=True)
    call_to_alias_ind: bool | None = _element("call-to-functional-alias-ind", bool, ext=True)
    priority: int | None = _element("user-requested-priority", int, ext=True)
    criteria: str | None = _element("call-participants-criterias", ext=True)
    end_to_end_security: bool | None = _element("end-to-end-security", bool, ext=True)
    preconfigured_group: str | None = _element("preconfigured-group-id", ext=True)
    alert_ind: bool | None = _element("adhoc-alert-ind", bool, ext=True)
    alert_ind_rcvd: bool | None = _element("adhoc-alert-ind-rcvd", bool, ext=True)
    alert_group_ind: bool | None = _element("adhoc-grp-emg-alert-grp-ind", bool, ext=True)
    request_type: str | None = _element("request-type", ext=True)
    response_type: str | None = _element("response-type", ext=True)
    transfer_ind: bool | None = _element("call-transfer-ind", bool, ext=True)
    transfer_outcome: str | None = _element("transfer-call-outcome", ext=True)
    replaces: str | None = _element("replaces-header-value", ext=True)
    forwarding_ind: bool | None = _element("call-forwarding-ind", bool, ext=True)
    forwarding_count: int | None = _element("forwarding-sequence-number", int, ext=True)
    forwarding_reason: str | None = _element("forwarding-reason", ext=True)
    forwarding_outcome: str | None = _element("forwarding-call-outcome", ext=True)
    forwarded_by: str | None = _element("forwarded-by-mcptt-id", ext=True)
    forwarded_by_alias: str | None = _element("forwarded-by-functional-alias", ext=True)
    forwarding_target: str | None = _element("forwarding-target-id", ext=True)
    forwarding_target_orig: str | None = _element("forwarding-target-orig-id", ext=True)
    forwarding_target_is_alias: bool | None = _element(
        "forwarding-target-is-functional-alias", bool, ext=True
    )
    history: tuple[Diversion, ...] = ()  # the two forwarding lists

    def part(self) -> Part:
        plain: list[str] = []
        extensions: list[str] = []
        for given, spec in zip(_values_of(self), _SPECS.values(), strict=True):
            if given is None:
                continue
            name, kind, wrapper, ext = spec
            text = str(given).lower() if kind is bool else xml.escape(str(given))
            if wrapper:
                text = f'<{name} type="Normal"><{wrapper}>{text}</{wrapper}></{name}>'
            else:
                text = f"<{name}>{text}</{name}>"
            (extensions if ext else plain).append(text)
        if self.history:
            extensions += forwarding_lists.write(self.history)
        if extensions:
            plain += ["<anyExt>", *extensions, "</anyExt>"]
        lines = [f'<mcpttinfo xmlns="{_NAMESPACE}">', "<mcptt-Params>", *plain, "</mcptt-Params>"]
        body = xml.DECLARATION + "\r\n".join([*lines, "</mcpttinfo>"])
        return Part(CONTENT_TYPE, body.encode())

    @classmethod
    def read(cls, parts: Sequence[Part]) -> "McpttInfo | None":
        data = find(parts, *CONTENT_TYPES)
        return None if data is None else _read(data)


@recent
def _read(data: bytes) -> McpttInfo:
    values: dict[str, Any] = {}
    containers = [xml.parse(data, "mcpttinfo")]
    lists = []
    while containers:
        for element in containers.pop(0):
            name = xml.name_of(element)
            if name in ("mcptt-Params", "anyExt"):
                containers.append(element)
            elif name in forwarding_lists.NAMES:
                lists.append(element)
            elif attribute := _BY_NAME.get(name.lower()):
                if element.get("type") == "Encrypted":
                    raise SipSyntaxError(f"{name} is encrypted, and security.signalling is off")
                values.setdefault(attribute, _value(xml.text_of(element), _SPECS[attribute][1]))
    return McpttInfo(**values, history=forwarding_lists.read(lists) if lists else ())


def _value(text: str, kind: type) -> object:
    if kind is bool:
        return text.lower() in ("true", "1")
    return number(text) if kind is int else text or None


_SPECS = {item.name: item.metadata["spec"] for item in fields(McpttInfo) if item.metadata}
_values_of = attrgetter(*_SPECS)
_BY_NAME = {spec[0].lower(): attribute for attribute, spec in _SPECS.items()}
