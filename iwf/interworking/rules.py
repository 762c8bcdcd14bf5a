"""What the configuration says about calls. A call keeps the rules that it began under."""

from dataclasses import dataclass
from functools import cached_property

from iwf.base.side import Side
from iwf.gsmr.dialect import GsmrDialect
from iwf.interworking.group.policy import Policy
from iwf.interworking.messaging import MessageSettings, MessagingConfig
from iwf.interworking.private.translate import Translator
from iwf.interworking.recovery.settings import ClusterSettings
from iwf.interworking.settings import CallSettings
from iwf.keys.service import Security
from iwf.legs.dialect import Dialect
from iwf.mapping import Mapper
from iwf.mcx.dialect import McxDialect


@dataclass(frozen=True)
class Rules:
    mapper: Mapper
    gsmr: GsmrDialect
    frmcs: McxDialect
    calls: CallSettings
    messages: MessageSettings
    cluster: ClusterSettings
    tables_version: int | None = None  # for the records; only a server numbers its tables

    @property
    def security(self) -> Security:
        return self.frmcs.security

    @property
    def messaging(self) -> MessagingConfig:
        sides = self.gsmr.settings, self.frmcs.settings
        return MessagingConfig(
            self.mapper, *sides, self.messages, self.security, self.tables_version
        )

    def dialect(self, side: Side) -> Dialect:
        return self.gsmr if side is Side.GSMR else self.frmcs

    @cached_property
    def translator(self) -> Translator:
        return Translator(
            self.mapper,
            self.gsmr.settings.functional_number_format == "otdi",
            self.calls.position_to_gsmr,
        )

    @cached_property
    def policy(self) -> Policy:
        return Policy(self.translator, self.calls)
