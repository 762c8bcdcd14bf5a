"""The whole configuration file. Each package defines its own table."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, SecretStr

from iwf.base.settings import Section
from iwf.base.side import Side
from iwf.config.operations import (
    AdminSettings,
    LogSettings,
    RecordSettings,
    TimelineSettings,
    TraceSettings,
)
from iwf.config.recording import RecordingSettings
from iwf.config.redis import RedisSettings, check_url
from iwf.gsmr.settings import GsmrSettings
from iwf.interworking.messaging.settings import MessageSettings
from iwf.interworking.recovery.settings import ClusterSettings
from iwf.interworking.settings import CallSettings
from iwf.keys.settings import SecuritySettings
from iwf.mapping import Domains, MappingSettings
from iwf.mcx.settings import FrmcsSettings
from iwf.media.settings import MediaSettings
from iwf.sip.settings import SipSettings

VERSION = 1


class StateSettings(Section):
    directory: Path = Field(
        default=Path("state"), description="Where call records and recovery state are kept."
    )
    url: Annotated[SecretStr, AfterValidator(check_url)] | None = Field(
        default=None,
        examples=["redis://127.0.0.1:6379/0"],
        description="The Redis or Valkey that several nodes share; else SQLite in the directory.",
    )
    redis: RedisSettings = Field(default=RedisSettings(), description="For state.url.")


class Settings(Section):
    version: int = Field(description="The version of this file's format.")
    domains: Domains = Field(description="The domains in SIP URIs (TS 103 792 6.3.1).")
    gsmr: GsmrSettings = Field(description="The GSM-R side: IWF-g1 and IWF-g5.")
    frmcs: FrmcsSettings = Field(description="The FRMCS side: IWF-1 and IWF-2.")
    sip: SipSettings = Field(
        default=SipSettings.model_validate({}), description="SIP, on both sides."
    )
    calls: CallSettings = Field(
        default=CallSettings.model_validate({}), description="How calls are joined."
    )
    messages: MessageSettings = Field(default=MessageSettings(), description="Text messages.")
    media: MediaSettings = Field(default=MediaSettings(), description="RTP and the codecs.")
    security: SecuritySettings = Field(
        default=SecuritySettings(), description="MC security (TS 33.180) towards FRMCS."
    )
    mapping: MappingSettings = Field(description="Numbers, aliases, areas and priorities.")
    admin: AdminSettings = Field(default=AdminSettings(), description="The API and the console.")
    log: LogSettings = Field(default=LogSettings(), description="The log, on standard error.")
    records: RecordSettings = Field(default=RecordSettings(), description="Call records.")
    timeline: TimelineSettings = Field(
        default=TimelineSettings(), description="What happened in each call."
    )
    recording: RecordingSettings = Field(
        default=RecordingSettings(),
        description="Recording speech, which is off until kinds names some.",
    )
    trace: TraceSettings = Field(default=TraceSettings(), description="Copies of the signalling.")
    state: StateSettings = Field(default=StateSettings(), description="What outlives a restart.")
    cluster: ClusterSettings = Field(
        default=ClusterSettings(), description="For nodes that share a store by state.url."
    )

    def side(self, side: Side) -> GsmrSettings | FrmcsSettings:
        return self.gsmr if side is Side.GSMR else self.frmcs
