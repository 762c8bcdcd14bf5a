"""JSON for what is written in every call: log lines, records and stored calls."""

import json

from pydantic_core import PydanticSerializationError, to_json

_DEL = 0x7F
_escaping = json.JSONEncoder(separators=(",", ":"), default=str).encode


def ascii_json(value: object) -> bytes:
    """ASCII, so that a peer's text cannot forge a line. Keys stay in their order.

    A member of an enum takes longer than a whole log line, so busy callers pass its text.
    """
    try:
        data = to_json(value)  # several times as fast, but it escapes less
        if data.isascii() and _DEL not in data:
            return data
    except PydanticSerializationError:
        pass
    return _escaping(value).encode()
