"""Puts the core together from a configuration. The server, replay and tests all start here."""

import random
from collections.abc import Mapping
from ipaddress import ip_network

from iwf.base.clock import Clock
from iwf.base.side import Side
from iwf.base.store import Store
from iwf.config.load import Config
from iwf.gsmr.dialect import GsmrDialect
from iwf.interworking.intake.core import Core
from iwf.interworking.rules import Rules
from iwf.keys.pairings import Runner
from iwf.keys.service import Security
from iwf.mcx.dialect import McxDialect
from iwf.mcx.guard import guard_for
from iwf.media.api import MediaEngine
from iwf.sip.borders import Border
from iwf.sip.endpoint import Endpoint
from iwf.sip.peers import Peers
from iwf.sip.transport import Transport


def peers_of(config: Config, side: Side) -> Peers:
    settings = config.settings.side(side)
    return Peers(settings.peer_lists(), settings.allow)


def endpoint_of(
    config: Config,
    clock: Clock,
    transport: Transport,
    peers: Peers,
    rng: random.Random | None = None,
) -> Endpoint:
    settings = config.settings
    return Endpoint(clock, transport, peers, settings.sip, settings.domains.iwf, rng)


def rules_of(
    config: Config,
    endpoints: Mapping[Side, Endpoint],
    security: Security | None = None,
    tables_version: int | None = None,
) -> Rules:
    """`security` is that of the rules in force, if there are any."""
    settings, codecs = config.settings, config.codecs
    security = security or Security(endpoints[Side.FRMCS].clock)
    security.reconfigure(config.keys)
    if codecs.provisioned or settings.security.in_use:
        security.ssrcs.start()
    for side, endpoint in endpoints.items():
        table = settings.side(side)
        endpoint.use_digest(table.digest, table.borders)
        borders = {
            name: Border(border.domain, [ip_network(text) for text in border.allow])
            for name, border in table.borders.items()
        }
        endpoint.peers.use_borders(getattr(settings.domains, side.value), borders)
    endpoints[Side.FRMCS].guard = guard_for(endpoints[Side.FRMCS], settings.frmcs, security)
    return rules_for_tables(config, endpoints, security, tables_version)


def rules_for_tables(
    config: Config, endpoints: Mapping[Side, Endpoint], security: Security, version: int | None
) -> Rules:
    """Enough where only the mapper has changed. It leaves the endpoints and the keys alone."""
    settings, mapper, codecs = config.settings, config.mapper, config.codecs
    return Rules(
        mapper,
        GsmrDialect(endpoints[Side.GSMR], codecs, settings.gsmr, mapper.gcrep_by_number),
        McxDialect(
            endpoints[Side.FRMCS],
            codecs,
            settings.frmcs,
            settings.domains.iwf,
            mapper.gcrep_by_id,
            security,
        ),
        settings.calls,
        settings.messages,
        settings.cluster,
        version,
    )


def core_of(
    config: Config,
    clock: Clock,
    endpoints: Mapping[Side, Endpoint],
    media: MediaEngine,
    store: Store,
    runner: Runner | None = None,
) -> Core:
    security = Security(clock, config.keys, store, runner, config.codecs.random_bytes)
    return Core(
        clock,
        media,
        store,
        rules_of(config, endpoints, security),
        shared=config.settings.state.url is not None,
    )
