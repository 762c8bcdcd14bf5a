"""An I_MESSAGE in words, whatever its age. The words never hold its key."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from iwf.keys import exchange, mikey
from iwf.keys.derive import Purpose, purpose_of
from iwf.keys.exchange import Opened
from iwf.keys.fault import KeyFault, WrongSignature
from iwf.keys.mikey import IMessage, Role, Srtp
from iwf.keys.ring import Keyring, date_of, shown

_PURPOSES = {
    Purpose.GMK: "GMK, a group's master key",
    Purpose.PCK: "PCK, a private call's key",
    Purpose.CSK: "CSK, a client-server key",
    Purpose.SPK: "SPK, a key between servers",
}
_FROM = (Role.INITIATOR, Role.INITIATOR_UID, Role.INITIATOR_KMS)
_TO = (Role.RESPONDER, Role.RESPONDER_UID, Role.RESPONDER_KMS)


@dataclass
class Examined:
    facts: dict[str, str] = field(default_factory=dict)
    opened: Opened | None = None
    fault: KeyFault | None = None  # why it is not opened, if keys were given
    forged: bool = False  # we have the sender's KMS, and the signature is wrong


def examine(
    data: bytes,
    ring: Keyring | None = None,
    initiator: str | None = None,
    responders: Sequence[str] = (),
) -> Examined:
    """Raises Malformed."""
    message = IMessage.parse(data)
    purpose, found = purpose_of(message.csb_id), Examined()
    facts = found.facts
    facts["Key type"] = "unknown" if purpose is None else _PURPOSES.get(purpose, purpose.name)
    name = "Key" if purpose is None else "GUK" if purpose is Purpose.GMK else purpose.name
    facts[f"{name}-ID"] = f"{message.csb_id:08x}"
    facts["Time"] = date_of(message.time)
    facts["Initiator"], facts["Responder"] = _party(message, _FROM), _party(message, _TO)
    facts["RAND"] = message.rand.hex()
    facts["SRTP"] = _policy(message)
    if ring is None:
        return found
    facts["Signature"] = "not checked"
    try:
        sender = exchange.sender_of(ring, message, initiator)
        facts["Initiator"] = _party(message, _FROM, sender.uri)
        facts["Key period"] = str(sender.certificate.period_at(message.time))
        try:
            exchange.authenticate(message, sender)
        except WrongSignature:
            facts["Signature"], found.forged = "wrong", True
            raise
        facts["Signature"] = "valid"
        receiver = exchange.receiver_of(ring, message, responders)
        facts["Responder"] = _party(message, _TO, receiver.uri)
        found.opened = exchange.decrypt(exchange.Addressed(message, sender, receiver))
    except KeyFault as fault:
        found.fault = fault
        return found
    if purpose is Purpose.GMK and receiver.uri:
        facts["GMK-ID"] = f"{found.opened.key.key_id:08x}"
    if parameters := found.opened.parameters:
        words = ["revoked" if parameters.revoked else "not revoked"]
        words += [f"active from {date_of(time)}" for time in [parameters.activation] if time]
        words += [f"expires on {date_of(time)}" for time in [parameters.expiry] if time]
        words += [f"for {shown(group)}" for group in parameters.groups]
        words += [f'"{shown(parameters.text)}"'] if parameters.text else []
        facts["Key parameters"] = ", ".join(words)
    return found


def _party(message: IMessage, roles: tuple[Role, Role, Role], name: str | None = None) -> str:
    uri_role, uid_role, kms_role = roles
    name, uid = name or message.text(uri_role), message.identities.get(uid_role)
    words = [shown(name)] if name else []
    if uid is not None:
        text = uid.hex() if len(uid) == 32 else shown(uid.decode(errors="replace"))
        words.append(f"UID {text}")
    if kms := message.text(kms_role, Role.KMS):
        words.append(f"KMS {shown(kms)}")
    return ", ".join(words) or "not named"


def _policy(message: IMessage) -> str:
    if message.policy is None:
        return "the default profile"
    if fault := exchange.policy_fault(message):
        return fault
    roc = message.policy.get(Srtp.AUTHENTICATION) == mikey.RCC_MODE_3
    return "AEAD_AES_128_GCM" + (", with the rollover count in each packet" if roc else "")
