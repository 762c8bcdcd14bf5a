"""Carries large bodies between the admin process and the server, a small piece at a time."""

import base64
import secrets
import time

PIECE = 1 << 16  # bytes that the signalling loop handles in well under a millisecond
_KEPT = 120.0  # seconds, for an admin process that died half way


class Parcels:
    """The methods raise KeyError for a parcel that is no longer kept."""

    def __init__(self) -> None:
        self._parcels: dict[str, tuple[float, bytearray | bytes]] = {}

    def keep(self, content: bytearray | bytes) -> str:
        now = time.monotonic()
        self._parcels = {id_: kept for id_, kept in self._parcels.items() if kept[0] > now}
        self._parcels[id_ := secrets.token_hex(8)] = now + _KEPT, content
        return id_

    def add(self, id_: str | None, piece: str) -> str:
        """With no ID, it begins a new parcel."""
        id_ = id_ or self.keep(bytearray())
        content = self._parcels[id_][1]
        assert isinstance(content, bytearray)
        content += base64.b64decode(piece)
        return id_

    def take(self, id_: str) -> bytes:
        return bytes(self._parcels.pop(id_)[1])

    def piece(self, id_: str, offset: int) -> str:
        """The last piece takes the parcel with it."""
        content = self._parcels[id_][1]
        if offset + PIECE >= len(content):
            del self._parcels[id_]
        return base64.b64encode(content[offset : offset + PIECE]).decode()
