"""GMKs as they come out of an I_MESSAGE, and as they are kept, sealed, for a later process."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from urllib.parse import quote

import structlog

from iwf.base.store import pack, unpack
from iwf.keys.derive import Key, Purpose
from iwf.keys.exchange import Opened, address
from iwf.keys.fault import KeyFault
from iwf.keys.group_documents import Transport
from iwf.keys.group_ring import GroupKey, name_of
from iwf.keys.parameters import KeyParameters
from iwf.keys.ring import Keyring
from iwf.keys.service import Security

log = structlog.get_logger()

PREFIX = "groupkey/"
_VERSION = 1
_LONGEST = 400 * 86_400.0  # seconds in the store, for a key that does not expire
_AFTER_EXPIRY = 86_400.0


def responders(ring: Keyring, i_message: bytes, ours: Sequence[str]) -> list[str]:
    """The GMK-ID follows from the addressee's name, for which a message may have only a UID."""
    with contextlib.suppress(KeyFault):
        if name := address(ring, i_message).receiver.uri:
            return [name]
    return list(dict.fromkeys(ours))


def keys_in(opened: Opened, transport: Transport) -> list[GroupKey]:
    """The document's group and time count only where the signed message gives none."""
    named = transport.group
    key, parameters, issued = opened.key, opened.parameters, opened.message.time
    if key.purpose is not Purpose.GMK:
        raise KeyFault(f"key {key.key_id:08x} is no GMK")
    signed = list(parameters.groups) if parameters else []
    if named and signed and name_of(named) not in map(name_of, signed):
        raise KeyFault(f"GMK {key.key_id:08x} is signed for {signed[0][:80]}, and not for {named}")
    if not (groups := signed or ([named] if named else [])):
        raise KeyFault(f"neither GMK {key.key_id:08x} nor its document names a group")
    parameters = parameters or KeyParameters()
    times = parameters.activation or transport.activation or issued, parameters.expiry or None
    return [GroupKey(group, key, *times, parameters.revoked, issued) for group in groups]


def keep(security: Security, held: GroupKey, source: str | None) -> None:
    """`source` names the file that it came from, without which it is not read again."""
    key, now = held.key, security.clock.wall()
    try:
        secret = security.seal(key.secret + key.rand)
    except KeyFault as fault:
        log.error("group key not stored", group=held.group, why=str(fault))
        return
    fields = {
        "group": held.group,
        "id": key.key_id,
        "key": secret,
        "length": len(key.secret),
        "roc": key.roc,
        "times": [held.activation, held.expiry, held.issued],
        "revoked": held.revoked,
        "source": source,
    }
    ttl = min(max(held.expiry - now, 0) + _AFTER_EXPIRY if held.expiry else _LONGEST, _LONGEST)
    name = f"{PREFIX}{quote(name_of(held.group), safe='')}/{key.key_id:08x}/{source or 'gms'}"
    security.store.put(name, pack(_VERSION, fields), ttl)


def kept(security: Security, records: Iterable[str], files: Collection[str]) -> Iterator[GroupKey]:
    for fields in filter(None, (unpack(_VERSION, record) for record in records)):
        if (source := fields.get("source")) and str(source) not in files:
            continue
        try:
            secret, length = security.unseal(fields["key"]), fields["length"]
            key = Key(int(fields["id"]), secret[:length], secret[length:], bool(fields["roc"]))
            activation, expiry, issued = fields["times"]
            times = float(activation), expiry and float(expiry)
            yield GroupKey(
                str(fields["group"]), key, *times, bool(fields["revoked"]), float(issued)
            )
        except (KeyFault, KeyError, TypeError, ValueError) as fault:
            log.warning("stored group key not read", group=fields.get("group"), why=str(fault))
