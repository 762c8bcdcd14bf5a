"""The `[media]` table of the configuration."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from iwf.base.settings import Section
from iwf.base.side import Side
from iwf.media.tuning import Tuning

Latching = Literal["off", "receive", "port", "any"]
SrtpMode = Literal["off", "optional", "required"]
SrtpSuite = Literal["AEAD_AES_128_GCM", "AES_CM_128_HMAC_SHA1_80"]


def _ip_address(text: str) -> str:
    try:
        address = ipaddress.ip_address(text.strip().strip("[]"))
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 or IPv6 address") from None
    if address.is_multicast:
        raise ValueError(f"{text} is a multicast address")
    return str(address)


IpAddress = Annotated[str, AfterValidator(_ip_address)]


class SideMedia(Section):
    """Where one side's media differs from the common settings."""

    address: IpAddress | None = Field(
        default=None, description="Address that this side's RTP binds, if not media.address."
    )
    advertise: IpAddress | None = Field(
        default=None, description="Address written in this side's SDP, if not the one bound."
    )


class MediaSettings(Section):
    address: IpAddress = Field(
        default="127.0.0.1", description="IPv4 or IPv6 address that RTP binds."
    )
    advertise: IpAddress | None = Field(
        default=None,
        description="Address written in SDP, if not the one bound (behind NAT, or with 0.0.0.0).",
    )
    ports: str = Field(
        default="20000-23999",
        description="UDP ports for RTP, RTCP and floor control. A private call takes four.",
    )
    workers: int = Field(
        default=0, ge=0, le=256, description="Media worker processes; 0 is one for each core."
    )
    batch: float = Field(
        default=0.005,
        ge=0,
        le=0.01,
        description="A busy worker takes packets in turns, which saves CPU and delays a packet "
        "by about this many seconds on average; 0 handles each packet as it comes.",
    )
    profiles: Path | None = Field(
        default=None,
        description="Folder with the codec profiles gsmr.toml and frmcs.toml, if not those "
        "that ship with the IWF.",
    )
    evs_library: Path | None = Field(
        default=None,
        description="EVS shared library, as for rtpengine's --evs-lib-path. Without it EVS is "
        "never offered, and is accepted only in AMR-WB IO mode.",
    )
    latching: Latching = Field(
        default="receive",
        description='Media from a source that SDP did not name: "off" drops it; "receive" takes '
        'it from any port of the negotiated host, and sends to the port in SDP; "port" also sends '
        'to where the first packet came from; "any" does so for any host.',
    )
    timeout: float = Field(
        default=60.0,
        ge=0,
        description="Seconds without RTP or RTCP after which a call counts as lost; 0 is never. "
        "Held calls and idle group calls are spared.",
    )
    dscp: int = Field(
        default=46, ge=0, le=63, description="DSCP of RTP, RTCP and floor control; 46 is EF."
    )
    reorder_wait: float = Field(
        default=0.04,
        ge=0,
        le=0.5,
        description="Seconds to wait for a missing packet before concealing it. Packets that "
        "arrive in order never wait.",
    )
    speech_threshold: float = Field(
        default=-45.0,
        ge=-70,
        le=-10,
        description="Level in dBov below which GSM-R audio never asks for the floor.",
    )
    speech_hangover: float = Field(
        default=0.8,
        ge=0.1,
        le=10,
        description="Seconds of pause after which a GSM-R talk burst is over.",
    )
    speech_buffer: float = Field(
        default=15.0,
        ge=1,
        le=120,
        description="Seconds of GSM-R speech that are kept while the floor is awaited.",
    )
    srtp: SrtpMode = Field(
        default="off",
        description='SRTP on the FRMCS leg: "required" offers and accepts nothing else; '
        '"optional" offers RTP and accepts both.',
    )
    srtp_suites: tuple[SrtpSuite, ...] = Field(
        default=("AEAD_AES_128_GCM", "AES_CM_128_HMAC_SHA1_80"),
        min_length=1,
        description="SRTP suites for SDES, in order of preference.",
    )
    srtp_keys: Path | None = Field(
        default=None,
        description="File with provisioned SRTP keys. Without it keys are exchanged by SDES.",
    )
    gsmr: SideMedia = Field(default=SideMedia(), description="Media addresses towards GSM-R.")
    frmcs: SideMedia = Field(default=SideMedia(), description="Media addresses towards FRMCS.")

    @field_validator("profiles", "evs_library", "srtp_keys", "advertise", mode="before")
    @classmethod
    def _empty_is_unset(cls, value: object) -> object:
        return None if value == "" else value

    @field_validator("ports")
    @classmethod
    def _check_ports(cls, text: str) -> str:
        match = re.fullmatch(r"\s*([0-9]{1,5})\s*[-\u2013]\s*([0-9]{1,5})\s*", text)
        if not match:
            raise ValueError(f'{text!r} is not a port range such as "20000-23999"')
        first, last = int(match[1]), int(match[2])
        if not 1024 <= first <= last <= 65535:
            raise ValueError(f"{text!r} must run upwards, between 1024 and 65535")
        if len(range(first + first % 2, last, 2)) < 2:
            raise ValueError(f"{text!r} is too small: a call needs two even-odd pairs of ports")
        return f"{first}-{last}"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for side in Side:
            advertised = self.advertised_address(side)
            if ipaddress.ip_address(advertised).is_unspecified:
                raise ValueError(
                    f"{side.label} peers cannot send media to {advertised}; "
                    "set media.advertise to an address that they can reach"
                )
            if (":" in advertised) != (":" in self.bind_address(side)):
                raise ValueError(
                    f"{side.label} media binds {self.bind_address(side)} but advertises "
                    f"{advertised}; both must be IPv4 or both IPv6"
                )
        if self.srtp_keys and self.srtp == "off":
            raise ValueError('media.srtp_keys is set but media.srtp is "off"')
        return self

    @property
    def rtp_ports(self) -> range:
        """The even ports whose odd neighbour is in the range too (RFC 3550 11)."""
        first, last = map(int, self.ports.split("-"))
        return range(first + first % 2, last, 2)

    def tuning(self, *, idle_reports: bool) -> Tuning:
        return Tuning(
            self.latching,
            self.timeout,
            self.reorder_wait,
            self.speech_threshold,
            self.speech_hangover,
            self.speech_buffer,
            idle_reports,
        )

    def bind_address(self, side: Side) -> str:
        return self._of(side).address or self.address

    def advertised_address(self, side: Side) -> str:
        own = self._of(side)
        return own.advertise or own.address or self.advertise or self.address

    def _of(self, side: Side) -> SideMedia:
        return self.gsmr if side is Side.GSMR else self.frmcs
