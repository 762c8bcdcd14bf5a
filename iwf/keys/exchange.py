"""Makes and opens I_MESSAGEs (TS 33.180 5.2). Each function raises KeyFault.

`address` is quick. The others take tens of milliseconds, and are not for the signalling loop.
"""

import base64
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from iwf.keys import mikey, wolfssl
from iwf.keys.derive import CsId, Key, Purpose, guk_id, purpose_of
from iwf.keys.fault import KeyFault, WrongSignature
from iwf.keys.mikey import IMessage, Role, Srtp
from iwf.keys.parameters import KeyParameters
from iwf.keys.ring import Certificate, Identity, Keyring, date_of, shown

# Around a roll-over, a sender may read its clock twice, or not have the next key set yet.
_ROLL_OVER = 300.0
_NEEDED = {**mikey.GCM_POLICY, Srtp.ENCRYPTS_RTP: 1, Srtp.ENCRYPTS_RTCP: 1}


@dataclass(frozen=True)
class Addressed:
    """A message whose two ends are known, though nothing is proved yet."""

    message: IMessage
    sender: Identity
    receiver: Identity


@dataclass(frozen=True)
class Opened:
    message: IMessage
    key: Key
    initiator: str | None  # None if the message has only a UID, and nobody gave the name
    responder: str | None
    parameters: KeyParameters | None


def address(
    ring: Keyring,
    data: bytes,
    *,
    initiator: str | None = None,
    responders: Sequence[str] = (),
    now: float | None = None,
    max_age: float | None = None,
) -> Addressed:
    """Without `initiator` it may be from anyone, and without `responders` to any of ours."""
    message = IMessage.parse(data)
    if now is not None and max_age is not None and abs(age := now - message.time) > max_age:
        how = f"{age:.0f} s old" if age > 0 else f"{-age:.0f} s ahead of our clock"
        raise KeyFault(
            f"the I_MESSAGE is dated {date_of(message.time)}, which is {how}; "
            f"security.max_age allows {max_age:g} s"
        )
    if fault := policy_fault(message):
        raise KeyFault(f"the I_MESSAGE's SRTP policy is {fault}")
    sender = sender_of(ring, message, initiator)
    return Addressed(message, sender, receiver_of(ring, message, responders))


def policy_fault(message: IMessage) -> str | None:
    for name, value in (message.policy or {}).items():
        if (needed := _NEEDED.get(name, value)) != value:
            parameter = f"{name} ({Srtp(name).name.lower().replace('_', ' ')})"
            return f"not AEAD_AES_128_GCM, since its parameter {parameter} is not {needed}"
    return None


def _uid_in(message: IMessage, role: Role) -> bytes | None:
    value = message.identities.get(role)
    try:
        if value is None or len(value) == 32:
            return value
        return bytes.fromhex(value.decode()) if len(value) == 64 else base64.b64decode(value)
    except ValueError:
        raise KeyFault("the I_MESSAGE has a UID that is not 32 bytes") from None


def _uid_for(kms: Certificate, name: str, message: IMessage, stated: bytes | None) -> bytes | None:
    """The name's UID, or None if the message states another."""
    times = (message.time, message.time - _ROLL_OVER, message.time + _ROLL_OVER)
    uids = (kms.uid(name, period) for period in dict.fromkeys(map(kms.period_at, times)))
    return next((uid for uid in uids if stated in (None, uid)), None)


def sender_of(ring: Keyring, message: IMessage, expected: str | None) -> Identity:
    name, stated = message.text(Role.INITIATOR), _uid_in(message, Role.INITIATOR_UID)
    if expected is not None and name not in (None, expected):
        raise KeyFault(f"the I_MESSAGE is from {shown(name or '')}, not from {shown(expected)}")
    name = name or expected
    if name is None and stated and stated in ring.sets:
        name = ring.sets[stated].identity
    uri = message.text(Role.INITIATOR_KMS, Role.KMS)
    kms = ring.certificate(uri, message.time) if uri else ring.kms_of(name or "", message.time)
    if name is None:
        if stated is None:
            raise KeyFault("the I_MESSAGE does not say who sent it")
        return Identity(kms, stated)
    if not kms.serves(name):
        raise KeyFault(f"KMS {kms.uri} may not vouch for {shown(name)}")
    if (uid := _uid_for(kms, name, message, stated)) is None:
        raise KeyFault(f"the I_MESSAGE is not from {shown(name) or 'a caller that is named'}")
    return Identity(kms, uid, name)


def receiver_of(ring: Keyring, message: IMessage, expected: Sequence[str]) -> Identity:
    name, stated = message.text(Role.RESPONDER), _uid_in(message, Role.RESPONDER_UID)
    wanted = " or ".join(map(shown, expected))
    if name and expected and name not in expected:
        raise KeyFault(f"the I_MESSAGE is for {shown(name)}, not for {wanted}")
    names: Sequence[str | None] = [name] if name else expected
    if not (names or stated):
        raise KeyFault("the I_MESSAGE does not say whom it is for")
    uri = message.text(Role.RESPONDER_KMS, Role.KMS)
    uris = [uri] if uri else [certificate.uri for certificate in ring.all_certificates()]
    faults = []
    for uri in uris:
        for each in names or [None]:
            try:
                kms = ring.certificate(uri, message.time)
                if uid := stated if each is None else _uid_for(kms, each, message, stated):
                    return ring.holder(kms, uid, each, message.time)
            except KeyFault as fault:
                faults.append(fault)
    raise faults[0] if faults else KeyFault(f"the I_MESSAGE is not for {wanted or 'any of ours'}")


def authenticate(message: IMessage, sender: Identity) -> None:
    wolfssl.checked_version()
    kpak, who = sender.certificate.kpak, sender.identifier
    # RFC 3830 5.2 has the head of the SIGN payload signed too, which some makers leave out.
    for signed in (message.signed, message.signed[:-2]):
        if wolfssl.verify(kpak, who, signed, message.signature):
            return
    name = shown(sender.uri) if sender.uri else f"UID {sender.uid.hex()}"
    kms = sender.certificate.uri
    raise WrongSignature(f"the I_MESSAGE's signature is not that of {name} at {kms}")


def decrypt(addressed: Addressed) -> Opened:
    """For a message that `authenticate` has passed."""
    message, receiver = addressed.message, addressed.receiver
    z, key_id = receiver.certificate.z, message.csb_id
    try:
        secret = wolfssl.decapsulate(z, receiver.identifier, receiver.rsk(), message.sakke)
    except KeyFault as fault:
        name = shown(receiver.uri or receiver.uid.hex())
        raise KeyFault(f"the key set of {name} does not open the I_MESSAGE: {fault}") from None
    extension = dict(message.extensions).get(mikey.KEY_PARAMETERS)
    parameters = None if extension is None else KeyParameters.read(extension, secret, key_id)
    roc = is_gmk = purpose_of(key_id) is Purpose.GMK  # the default profiles (E.2.2, E.3.2)
    if message.policy is not None:
        roc = message.policy.get(Srtp.AUTHENTICATION) == mikey.RCC_MODE_3
    if is_gmk and receiver.uri:
        key_id = guk_id(secret, key_id, receiver.uri)
    key = Key(key_id, secret, message.rand, roc)
    return Opened(message, key, addressed.sender.uri, receiver.uri, parameters)


def open_message(
    ring: Keyring,
    data: bytes,
    *,
    initiator: str | None = None,
    responders: Sequence[str] = (),
    now: float | None = None,
    max_age: float | None = None,
) -> Opened:
    found = address(
        ring, data, initiator=initiator, responders=responders, now=now, max_age=max_age
    )
    authenticate(found.message, found.sender)
    return decrypt(found)


def make_message(
    ring: Keyring,
    key: Key,
    initiator: str,
    responder: str,
    now: float,
    *,
    parameters: KeyParameters | None = None,
    extension: bytes | None = None,
    hide_identities: bool = True,
) -> bytes:
    """`extension` takes the place of the key parameters, as it is."""
    wolfssl.checked_version()
    sender, receiver = ring.own(initiator, now), ring.other(responder, now)
    csb_id, session, purpose = key.key_id, None, key.purpose
    if purpose is Purpose.GMK:
        csb_id = guk_id(key.secret, key.key_id, responder)
        session = CsId.GROUP, key.key_id.to_bytes(4) + csb_id.to_bytes(4)
    elif purpose is Purpose.CSK:
        session = CsId.FLOOR, csb_id.to_bytes(4)
    if parameters and extension is None and purpose is not None:
        extension = parameters.write(purpose, key.secret, csb_id, now, secrets.token_bytes(16))
    identities: dict[int, bytes] = (
        {Role.INITIATOR_UID: sender.uid, Role.RESPONDER_UID: receiver.uid}
        if hide_identities
        else {Role.INITIATOR: initiator.encode(), Role.RESPONDER: responder.encode()}
    )
    identities[Role.INITIATOR_KMS] = sender.certificate.uri.encode()
    identities[Role.RESPONDER_KMS] = receiver.certificate.uri.encode()
    signed = IMessage(
        csb_id,
        now,
        key.rand,
        identities,
        wolfssl.encapsulate(receiver.certificate.z, receiver.identifier, key.secret),
        {**mikey.GCM_POLICY, **(mikey.ROC_POLICY if key.roc else {})},
        () if extension is None else ((mikey.KEY_PARAMETERS, extension),),
        session,
    ).to_sign()
    return signed + _signature(sender, signed)


def _signature(signer: Identity, data: bytes) -> bytes:
    return wolfssl.sign(signer.certificate.kpak, signer.identifier, *signer.pair(), data)


def sign(ring: Keyring, identity: str, data: bytes, now: float) -> bytes:
    wolfssl.checked_version()
    return _signature(ring.own(identity, now), data)


def verify(
    ring: Keyring,
    identity: str,
    data: bytes,
    signature: bytes,
    when: float,
    kms_uri: str | None = None,
) -> None:
    wolfssl.checked_version()
    kms = ring.certificate(kms_uri, when) if kms_uri else ring.kms_of(identity, when)
    if not kms.serves(identity):
        raise KeyFault(f"KMS {kms.uri} may not vouch for {shown(identity)}")
    for period in dict.fromkeys(kms.period_at(when + s) for s in (0, -_ROLL_OVER, _ROLL_OVER)):
        if wolfssl.verify(kms.kpak, kms.identifier(kms.uid(identity, period)), data, signature):
            return
    raise KeyFault(f"the signature is not that of {shown(identity)} at {kms.uri}")
