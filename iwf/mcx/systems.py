"""Which MC system takes a request: our own, or a partner (TS 103 792 6.1)."""

from collections.abc import Iterator
from typing import NamedTuple

from iwf.legs.setups import AdhocSetup, PrivateSetup
from iwf.mapping.address import Address
from iwf.mcx.settings import FrmcsSettings, PartnerPsiSettings, PsiSettings
from iwf.sip.borders import HOME, list_name
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import SipSyntaxError
from iwf.sip.transport import Hop, default_port
from iwf.sip.uri import Uri


class System(NamedTuple):
    peer_list: str
    psi: PsiSettings


class Systems:
    """The first of the `names` that belongs to a system decides; else it is the home system."""

    def __init__(self, endpoint: Endpoint, settings: FrmcsSettings) -> None:
        self._peers = endpoint.peers
        self._iwf_domain = endpoint.agent
        self._settings = settings

    def mcptt(self, *names: str | None) -> System:
        return self._system("mcptt_server", names)

    def mcdata(self, *names: str | None) -> System:
        return self._system("mcdata_server", names)

    def adhoc(self, gcrep: str, group: str | None, session: str | None = None) -> System:
        """A call or an alert that exists is sought where it is, and a new one goes by its GCRep."""
        return self.mcptt(group, session, gcrep)

    def of(self, setup: PrivateSetup | AdhocSetup) -> System:
        if isinstance(setup, AdhocSetup):
            return self.adhoc(setup.called, setup.group_id, setup.session)
        return self.mcptt(setup.called)

    def _system(self, role: str, names: tuple[str | None, ...]) -> System:
        settings = self._settings
        owners = (self._owner(name) for name in names if name and settings.borders)
        name = next((owner for owner in owners if owner is not None), HOME)
        partner = settings.borders.get(name)
        if partner is None or not getattr(partner, role):  # the home system relays to it
            return System(role, settings.psi)
        return System(list_name(role, name), settings.psi_of(partner))

    def _owner(self, name: str) -> str | None:
        address, borders = Address.parse(name), self._settings.borders
        for border, partner in borders.items():
            if any(Address.parse(gcrep).key == address.key for gcrep in partner.gcreps):
                return border
        domains = [each for each in self._domains() if address.within(each[0])]
        if domains:
            return max(domains, key=lambda each: len(each[0]))[1]
        return self._server_in(name)

    def _domains(self) -> Iterator[tuple[str, str | None]]:
        """The operator's word outweighs the host of a PSI, which two systems may share."""
        borders = self._settings.borders
        for name, partner in borders.items():
            yield from ((domain, name) for domain in (partner.domain, *partner.other_domains))
        yield self._peers.home_domain, HOME
        yield self._iwf_domain, None  # a name of ours says nothing of the system
        yield from ((host, HOME) for host in _hosts(self._settings.psi))
        for name, partner in borders.items():
            yield from ((host, name) for host in _hosts(partner.psi))

    def _server_in(self, name: str) -> str | None:
        """A session's identity often has its server's address for a host."""
        try:
            uri = Uri.parse(name)
        except SipSyntaxError:
            return None
        hop = Hop("udp", uri.host, uri.port or default_port("udp"))
        owners = self._peers.borders_of(hop)
        # A proxy that the side allows may stand before any system.
        return min(owners if self._peers.at(hop.host) else owners - {HOME}, default=None)


def _hosts(psi: PsiSettings | PartnerPsiSettings) -> list[str]:
    return [Address.parse(uri).host for uri in (psi.private_call, psi.adhoc_call, psi.sds) if uri]
