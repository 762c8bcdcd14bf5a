"""What the server tells its admin process of the configuration in force."""

from pathlib import Path
from typing import Self

from pydantic import Field

from iwf.base.settings import Section
from iwf.config import Config
from iwf.config.admin import AdminTlsSettings, OidcSettings
from iwf.config.hygiene import certificate_files
from iwf.server.audit.seals import Place
from iwf.server.audit.writer import place_of


class Setup(Section):
    base: Path
    token: str | None = Field(repr=False)
    accounts: Path
    locked: bool  # even while there is no file of accounts
    tls: AdminTlsSettings | None
    oidc: OidcSettings | None
    audit: Place
    certificates: dict[str, Path]

    @classmethod
    def of(cls, config: Config) -> Self:
        admin, state, base = config.settings.admin, config.settings.state, config.path.parent
        return cls(
            base=base,
            token=config.admin_token,
            accounts=base / admin.accounts_place(state.directory),
            locked=bool(config.admin_token or admin.accounts_file or admin.oidc),
            tls=admin.tls,
            oidc=admin.oidc,
            audit=place_of(admin.audit, state.directory, base),
            certificates=certificate_files(config.settings, base),
        )
