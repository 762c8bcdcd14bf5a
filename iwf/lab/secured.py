"""What a secured MC system adds to the simulated servers (TS 33.180).

It protects whatever the IWF's configuration does not turn off. Its users' keys come from the
lab's KMS, whose secrets lie beside that configuration. Without those it has only the SPK.
"""

from dataclasses import replace
from typing import TypeVar

from iwf.keys import exchange, payload
from iwf.keys.derive import CsId, Key, Purpose
from iwf.keys.fault import REFUSAL, KeyFault
from iwf.keys.pck import call_keys
from iwf.keys.ring import Keyring
from iwf.lab.call import LabCall
from iwf.lab.secured_gms import GroupManagement
from iwf.lab.secured_setup import ring_beside
from iwf.lab.station import Station
from iwf.mcx.guard import Guard, HopKeys, reveal
from iwf.mcx.sds_security import MIKEY_TYPE, Opened
from iwf.mcx.wire import sds
from iwf.media.agreement import Keys
from iwf.media.sdp.negotiation import NotAcceptable, check_offer
from iwf.sip.borders import HOME, border_in
from iwf.sip.errors import RequestError
from iwf.sip.message import Message, Request
from iwf.sip.multipart import Part, find, parts_of
from iwf.sip.offer_answer import sdp_of

_KEPT = 200  # keys of texts
_PREPARED = 2  # groups of each kind

M = TypeVar("M", bound=Message)


def _border_of(station: Station) -> str:
    lists = station.site.config.settings.frmcs.peer_lists()
    return min((border_in(name) for name in lists if station.place in lists[name]), default=HOME)


def guard_station(station: Station, *, mcdata: bool = False) -> None:
    """Protects the signalling of an MCPTT or MCData server, if the IWF has a key for it."""
    config, border = station.site.config, _border_of(station)
    frmcs = config.settings.frmcs
    psi = frmcs.psi_of(frmcs.borders[border]) if border else frmcs.psi
    settings, spks = config.settings.security, config.keys.provisioned.spks.get(border)
    if spks and settings.signalling != "off":
        swapped = [
            replace(
                spk,
                own_identity=next(iter(spk.peer_identities), None),
                peer_identities=(spk.own_identity,) if spk.own_identity else (),
            )
            for spk in spks
        ]
        keys = {HOME: HopKeys.of(swapped, psi.sds if mcdata else psi.adhoc_call, [psi.own])}
        endpoint, wanted = station.endpoint, settings.signalling_protection
        demanded = wanted if settings.signalling == "require" else ()
        endpoint.guard = guard = Guard(
            endpoint, keys, demanded, lambda *_: None, endpoint.rng.randbytes
        )
        guard.always = frozenset(wanted)


def revealed(station: Station, message: M) -> M:
    """A message to or from that station, with its XML decrypted."""
    if isinstance(guard := station.endpoint.guard, Guard):
        reveal(message, guard.keys[HOME])
    return message


class SecuredSystem:
    """`groups`, `private_calls` and `texts` say whether it protects those that it begins."""

    def __init__(self, station: Station, ring: Keyring) -> None:
        config, has_kms = station.site.config, ring.master is not None
        self._settings = settings = config.settings.security
        self.groups = has_kms and settings.group_calls != "off"
        self.private_calls = has_kms and settings.private_calls != "off"
        self.texts = has_kms and settings.messages != "off"
        self.signs = settings.sign_messages
        self.preconfigured_group = next(iter(settings.preconfigured_groups), None)
        self.ring = ring
        self.gms = GroupManagement(station, ring, settings.gms_identity or "")
        self.gms.on_change = self._rekey
        home = config.mapper.network(config.mapper.home_network)
        if self.groups and settings.gms_psi and home:
            members = [each.group.uri for each in config.mapper.members[:_PREPARED]]
            for group in (*settings.preconfigured_groups[:_PREPARED], *members):
                self.gms.prepare(group, home.gcrep_mcptt_id)
        self._station = station
        self._clock = station.site.clock
        self._random = station.endpoint.rng.randbytes
        spks = config.keys.provisioned.spks.get(_border_of(station))
        self.spk = spks[0].key if spks else None
        self._legs: dict[LabCall, tuple[str, str]] = {}  # with the group and the talker
        self.text_keys: dict[int, Key] = {}

    @classmethod
    def at(cls, station: Station) -> "SecuredSystem | None":
        config = station.site.config
        in_use = config.settings.security.in_use
        return cls(station, ring_beside(config) or Keyring()) if in_use else None

    def _mikey_in(self, request: Request) -> tuple[bool, bytes | None]:
        """Whether the offer is for protected speech, and its I_MESSAGE."""
        station, sdp = self._station, sdp_of(request)
        try:
            codecs = station.site.config.codecs
            offer = check_offer(codecs, station.side, sdp, awaits_keys=True) if sdp else None
        except NotAcceptable:
            return False, None
        return (offer.wants_keys, offer.offered_mikey) if offer else (False, None)

    def _opened(self, i_message: bytes, sender: str | None, recipient: str) -> Key:
        try:
            return exchange.open_message(
                self.ring, i_message, initiator=sender, responders=[recipient]
            ).key
        except KeyFault as fault:
            raise RequestError(488, f"{REFUSAL}: {fault}") from None

    def _new_pck(self, sender: str, recipient: str) -> tuple[Key, bytes]:
        key = Key.new(Purpose.PCK, self._random)
        return key, exchange.make_message(self.ring, key, sender, recipient, self._clock.wall())

    # Private calls

    def key_caller(self, call: LabCall, caller: str, called: str) -> None:
        if self.private_calls:
            key, i_message = self._new_pck(caller, called)
            call.negotiator.protection.use(call_keys(key, caller=True), None, i_message)

    def callee_keys(self, request: Request, caller: str | None, called: str) -> Keys | None:
        if i_message := self._mikey_in(request)[1]:
            return call_keys(self._opened(i_message, caller, called), caller=False)
        return None

    # Group calls

    def is_protected(self, request: Request) -> bool:
        return self.groups and self._mikey_in(request)[0]

    def key_member(self, call: LabCall, group: str | None, talker: str) -> None:
        """`group` has the GMK, and is None for a call in the clear."""
        speech = floor = None
        self._legs = {leg: keyed for leg, keyed in self._legs.items() if not leg.over}
        if group:
            self._legs[call] = group, talker
            key, *others = self.gms.keys_of(group)
            heard = tuple(each.of_talkers() for each in others)
            speech = Keys(key.of_talker(talker), key.of_talkers(), heard)
        policy = self._settings.floor_control
        if self.spk and (policy == "require" or (policy == "accept" and group)):
            floor = Keys(both := self.spk.srtp(CsId.FLOOR), both)
        call.use_keys(speech, floor)

    def _rekey(self) -> None:
        for call, (group, talker) in list(self._legs.items()):
            if not call.over:
                self.key_member(call, group, talker)

    # Texts

    def protect_text(self, data: bytes, sender: str, recipient: str) -> list[Part]:
        if not self.texts:
            return [Part(sds.PAYLOAD_TYPE, data)]
        key, i_message = self._new_pck(sender, recipient)
        self._keep(key)
        return [Part(sds.PAYLOAD_TYPE, self.sealed(data, key, sender)), Part(MIKEY_TYPE, i_message)]

    def sealed(self, data: bytes, key: Key, sender: str) -> bytes:
        now = self._clock.wall()
        data = payload.protect(data, key, now, self._random(16))
        if not self.signs:
            return data
        signer = self.ring.own(sender, now)
        return payload.sign(
            data,
            signer.identifier,
            signer.certificate.uri,
            lambda covered: exchange.sign(self.ring, sender, covered, now),
        )

    def _keep(self, key: Key) -> None:
        self.text_keys = dict([*self.text_keys.items(), (key.key_id, key)][-_KEPT:])

    def open_text(self, request: Request, sender: str | None, recipient: str | None) -> Opened:
        parts, opened = parts_of(request), Opened()
        if i_message := find(parts, MIKEY_TYPE):
            self._keep(self._opened(i_message, sender, recipient or ""))
        try:
            for part in parts:
                binary = part.media_type in (sds.SIGNALLING_TYPE, sds.PAYLOAD_TYPE)
                data = self._open_part(part.data, sender or "", opened) if binary else part.data
                opened.parts.append(part._replace(data=data))
        except KeyFault as fault:
            raise RequestError(606, f"{REFUSAL}: {fault}") from None
        return opened

    def _open_part(self, data: bytes, sender: str, opened: Opened) -> bytes:
        if payload.is_signed(data):
            signed = payload.Signed.parse(data)
            proof = signed.covered, signed.signature
            exchange.verify(self.ring, sender, *proof, self._clock.wall(), signed.kms)
            data, opened.signed = signed.original, True
        if payload.is_protected(data):
            sealed = payload.Protected.parse(data)
            if (key := self.text_keys.get(sealed.key_id)) is None:
                raise KeyFault(f"PCK {sealed.key_id:08x} is not known")
            data, opened.key_id = sealed.open(key), key.key_id
        return data
