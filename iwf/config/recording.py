"""The [recording] table."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from iwf.base.settings import Section
from iwf.base.side import Side
from iwf.sip.settings import SideSettings, SipUriText
from iwf.sip.transport import Hop, ListenerText, PeerText


class SiprecSettings(SideSettings):
    listen: list[ListenerText] = Field(
        min_length=1,
        examples=[["tcp:127.0.0.1:5064"]],
        description="Our own addresses towards the recorder: transport:address:port.",
    )
    recorders: list[PeerText] = Field(
        min_length=1,
        examples=[["tcp:127.0.0.1:5090"]],
        description="The session recording servers, in order of preference: transport:host:port.",
    )
    uri: SipUriText | None = Field(
        default=None,
        examples=["sip:srs@recorder.rail.example"],
        description="The Request-URI, if not sip:recorder@ and the first recorder's host.",
    )
    media_side: Side = Field(
        default=Side.FRMCS,
        description='From the media address of which side RTP is sent: "gsmr" or "frmcs".',
    )
    answer_timeout: float = Field(
        default=3.0, gt=0, description="Seconds after which a recorder counts as having failed."
    )

    def peer_lists(self) -> dict[str, list[Hop]]:
        return {"recorders": [Hop.parse(text) for text in self.recorders]}


class RecordingSettings(Section):
    kinds: list[Literal["rec", "group", "broadcast", "private"]] = Field(
        default=[],
        description='The kinds of call whose speech is recorded, of "rec", "group", "broadcast" '
        'and "private".',
    )
    files: Literal["auto", "always", "never"] = Field(
        default="auto",
        description='When audio goes to files: "auto" without a recorder, or from when it fails '
        'in a call; "always"; or "never".',
    )
    directory: Path | None = Field(
        default=None,
        examples=["audio"],
        description="Where the files go, if not to audio/ in state.directory.",
    )
    total_size: float = Field(
        default=8192.0, ge=0, description="Megabytes beyond which the oldest go; 0 is no limit."
    )
    keep_days: float = Field(
        default=30.0, ge=0, description="Days after which a call's audio is deleted; 0 is never."
    )
    siprec: SiprecSettings | None = Field(
        default=None, description="The operator's recorder (RFC 7866)."
    )

    def place(self, state_directory: Path) -> Path:
        return self.directory or state_directory / "audio"

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.kinds and self.files == "never" and self.siprec is None:
            raise ValueError(
                'files is "never" and there is no siprec table, so nothing is recorded'
            )
        return self
