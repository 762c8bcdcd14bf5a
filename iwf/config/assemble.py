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
from iwf.mcx.dialect import McxDialect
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


def rules_of(config: Config, endpoints: Mapping[Side, Endpoint]) -> Rules:
    settings, mapper, codecs = config.settings, config.mapper, config.codecs
    for side, endpoint in endpoints.items():
        table = settings.side(side)
        endpoint.use_digest(table.digest, table.borders)
        borders = {
            name: Border(border.domain, [ip_network(text) for text in border.allow])
            for name, border in table.borders.items()
        }
        endpoint.peers.use_borders(getattr(settings.domains, side.value), borders)
    return Rules(
        mapper,
        GsmrDialect(endpoints[Side.GSMR], codecs, settings.gsmr, mapper.gcrep_by_number),
        McxDialect(
            endpoints[Side.FRMCS], codecs, settings.frmcs, settings.domains.iwf, mapper.gcrep_by_id
        ),
        settings.calls,
        settings.messages,
        settings.cluster,
    )


def core_of(
    config: Config,
    clock: Clock,
    endpoints: Mapping[Side, Endpoint],
    media: MediaEngine,
    store: Store,
) -> Core:
    return Core(
        clock,
        media,
        store,
        rules_of(config, endpoints),
        shared=config.settings.state.url is not None,
    )
