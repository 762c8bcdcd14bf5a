"""The mcdata-info body (TS 24.282 annex D.1): written strictly, read leniently."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from iwf.sip import xml
from iwf.sip.errors import RequestError
from iwf.sip.multipart import Part, find

CONTENT_TYPE = "application/vnd.3gpp.mcdata-info+xml"
_NAMESPACE = "urn:3gpp:ns:mcdataInfo:1.0"
# By attribute, in the schema's order.
_PARAMS = {
    "request_type": "request-type",
    "request_uri": "mcdata-request-uri",
    "calling_user_id": "mcdata-calling-user-id",
    "calling_group_id": "mcdata-calling-group-id",
    "controller_psi": "mcdata-controller-psi",
}
_EXTENSIONS = {
    "functional_alias": "functional-alias-URI",
    "called_alias": "called-functional-alias-URI",
    "call_to_alias_ind": "call-to-functional-alias-ind",
}
_BY_NAME = {name.lower(): attribute for attribute, name in (_PARAMS | _EXTENSIONS).items()}


@dataclass(frozen=True, slots=True)
class McdataInfo:
    request_type: str | None = None
    request_uri: str | None = None
    calling_user_id: str | None = None
    calling_group_id: str | None = None
    controller_psi: str | None = None
    functional_alias: str | None = None
    called_alias: str | None = None
    call_to_alias_ind: bool = False

    def part(self) -> Part:
        lines = [f'<mcdatainfo xmlns="{_NAMESPACE}">', "<mcdata-Params>", *self._lines(_PARAMS)]
        if extensions := self._lines(_EXTENSIONS):
            lines += ["<anyExt>", *extensions, "</anyExt>"]
        body = xml.DECLARATION + "\r\n".join([*lines, "</mcdata-Params>", "</mcdatainfo>"])
        return Part(CONTENT_TYPE, body.encode())

    def _lines(self, names: dict[str, str]) -> list[str]:
        lines = []
        for attribute, name in names.items():
            value = getattr(self, attribute)
            if value is True:
                lines.append(f"<{name}>true</{name}>")
            elif value and attribute == "request_type":
                lines.append(f"<{name}>{xml.escape(value)}</{name}>")
            elif value:
                uri = f"<mcdataURI>{xml.escape(value)}</mcdataURI>"
                lines.append(f'<{name} type="Normal">{uri}</{name}>')
        return lines

    @classmethod
    def read(cls, parts: Sequence[Part]) -> "McdataInfo | None":
        """Raises SipSyntaxError or RequestError."""
        data = find(parts, CONTENT_TYPE)
        if data is None:
            return None
        values: dict[str, Any] = {}
        containers = [xml.parse(data, "mcdatainfo")]
        while containers:
            for element in containers.pop(0):
                name = xml.name_of(element)
                if name in ("mcdata-Params", "anyExt"):
                    containers.append(element)
                elif attribute := _BY_NAME.get(name.lower()):
                    if element.get("type") == "Encrypted":
                        raise RequestError(
                            488, f"{name} is protected, and security.signalling is off"
                        )
                    values.setdefault(attribute, xml.text_of(element) or None)
        indicator = values.pop("call_to_alias_ind", None) or ""
        return cls(**values, call_to_alias_ind=indicator.lower() in ("true", "1"))
