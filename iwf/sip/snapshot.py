"""The stored form of an established session."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from iwf.sip.settings import SipUriText
from iwf.sip.transport import Hop

_Line = Annotated[str, Field(pattern=r"^[^\r\n]*$")]


def _hop(text: str) -> str:
    if not Hop.parse(text).port:
        raise ValueError(f"{text!r} has no port")
    return text


_HopText = Annotated[str, AfterValidator(_hop)]


class SnapshotError(ValueError):
    """A snapshot is damaged, or of another version. The text names the cause."""


class Snapshot(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: Literal[1]
    time: float = Field(ge=0)
    call_id: _Line
    local_tag: _Line
    remote_tag: _Line
    local: _Line
    remote: _Line
    target: str = Field(pattern=r"^[^\s\p{C}<>]+$")
    routes: list[SipUriText]
    peer: _HopText
    listening: _HopText
    local_cseq: int = Field(ge=0)
    remote_cseq: int | None
    owns_call_id: bool
    peer_allows_update: bool
    session_expires: int = Field(ge=90, lt=10**10)
    min_se: int = Field(ge=90, lt=10**10)
    we_refresh: bool | None

    @classmethod
    def read(cls, data: Mapping[str, Any]) -> "Snapshot":
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"])) or "the snapshot"
            raise SnapshotError(f"{where}: {first['msg']}") from None
