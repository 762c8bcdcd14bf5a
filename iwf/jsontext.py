"""JSON for what is written in every call: log lines, records and stored calls."""

import json

from pydantic_core import PydanticSerializationError, to_json

_escaping = json.JSONEncoder(separators=(",", ":"), default=str).encode


def ascii_json(value: object) -> bytes:
    """ASCII, so that a peer's text cannot forge a line. Keys stay in their order."""
    try:
        if (data := to_json(value)).isascii():  # several times as fast, but it escapes less
            return data
    except PydanticSerializationError:
        pass
    return _escaping(value).encode()
