"""A member's affiliation to one group, as its controlling function is told (TS 24.379 9.3.1)."""

from iwf.sip import xml
from iwf.sip.multipart import Part

CONTENT_TYPE = "application/pidf+xml"
_NAMESPACES = 'xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0"'


def write(group: str, user: str, client_id: str | None, publication: str) -> Part:
    """Without a client, the user is no longer affiliated."""
    quoted = xml.escape_attribute
    status = f'<mcpttPI10:affiliation client="{quoted(client_id)}"/>' if client_id else ""
    body = (
        f'{xml.DECLARATION}<presence {_NAMESPACES} entity="{quoted(group)}">'
        f'<tuple id="{quoted(user)}"><status>{status}</status></tuple>'
        f"<mcpttPI10:p-id>{xml.escape(publication)}</mcpttPI10:p-id></presence>"
    )
    return Part(CONTENT_TYPE, body.encode())
