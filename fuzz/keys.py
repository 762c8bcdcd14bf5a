"""Targets for what MC security reads: I_MESSAGEs, a KMS's responses, and SRTP with an MKI."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.keys import documents, exchange, mikey, sealing, wolfssl
from iwf.keys import known_answers as rfc
from iwf.keys.derive import CsId, Key, dpck
from iwf.keys.explain import examine
from iwf.keys.fault import KeyFault
from iwf.keys.mikey import IMessage, Role
from iwf.keys.parameters import KeyParameters
from iwf.keys.ring import Certificate, Keyring, KeySet
from iwf.media.rtp.packet import HEADER
from iwf.media.rtp.srtp import Protector, Verifiers

_NOW, _USER = 1_800_000_000, "sip:cab@rail.example"
_KMS = Certificate("kms.example", 86_400, 0, rfc.Z, rfc.KPAK, 0, 2.0e9, False, ("rail.example",))
_SET = KeySet(_KMS.uri, _USER, _KMS.period_at(_NOW), rfc.RSK, rfc.SSK, rfc.PVT, 2.0e9)
_UID = _KMS.uid(_USER, _SET.period)
_RING = Keyring({_KMS.uri: _KMS}, {_UID: _SET})
_PCK, _GMK = Key(0x1ABCDEF0, rfc.SSV, bytes(16)), Key(0x0ABCDEF0, rfc.SSV, bytes(16), True)
_SPEECH = HEADER.pack(0x80, 96, 7, 160, 5) + b"speech"
_HEAD = b"\x43" + bytes(31)


def i_message(data: bytes) -> None:
    with suppress(KeyFault):
        "".join(examine(data).facts.values()).encode()
        message = IMessage.parse(data)
        assert data.startswith(message.signed + message.signature)
    for names in ({}, {"initiator": _USER, "responders": [_USER]}):
        try:
            exchange.address(_RING, data, **names)
        except KeyFault as fault:
            assert str(fault).isprintable()


def key_parameters(data: bytes) -> None:
    """As it comes, and as what a sender who has the key has encrypted."""
    encrypted = AESGCM(dpck(_GMK.secret, 1)).encrypt(bytes(16), data, _HEAD)
    for extension in (data, _HEAD + bytes(3) + encrypted):
        with suppress(KeyFault):
            KeyParameters.read(extension, _GMK.secret, 1).text.encode()


def kms_response(data: bytes) -> None:
    try:
        response = documents.read(data, bytes(32))
    except KeyFault as fault:
        assert rfc.SSK.hex()[:16] not in str(fault).lower()
        return
    for kms in response.certificates:
        kms.fault_at(_NOW)
        kms.uid(_USER, kms.period_at(_NOW))


def stored_keys(data: bytes) -> None:
    with suppress(KeyFault):
        assert sealing.unseal(_RING, data.decode(errors="replace")) == b"key"


def srtp_packet(data: bytes) -> None:
    verifier = Verifiers((_PCK.srtp(CsId.INITIATOR), _GMK.of_talkers()))
    assert verifier.rtp(data) in (b"", _SPEECH)
    assert not verifier.rtcp(data)
    verifier.why_not(data)


def pairing(data: bytes) -> None:
    """Into wolfSSL: a signature, and then Encapsulated Data."""
    signature, rest = data[: wolfssl.SIGNATURE], data[wolfssl.SIGNATURE :]
    if signature != rfc.SIGNATURE:
        assert not wolfssl.verify(rfc.KPAK, rfc.IDENTITY, rfc.MESSAGE, signature)
    if rest != rfc.ENCAPSULATED:
        with suppress(KeyFault):
            wolfssl.decapsulate(rfc.Z, rfc.IDENTITY, rfc.RSK, rest)
            raise AssertionError("damaged Encapsulated Data was opened")


TARGETS: tuple[Callable[[bytes], None], ...] = (
    *(i_message, key_parameters, kms_response, stored_keys, srtp_packet, pairing),
)


def seeds() -> dict[str, list[bytes]]:
    parameters = KeyParameters(False, _NOW, _NOW + 9, "text", ("sip:group@rail.example",))
    assert _GMK.purpose is not None
    extension = parameters.write(_GMK.purpose, _GMK.secret, 1, 0, bytes(16))
    plain = AESGCM(dpck(_GMK.secret, 1)).decrypt(bytes(16), extension[35:], extension[:32])
    kms = {Role.INITIATOR_KMS: _KMS.uri.encode(), Role.RESPONDER_KMS: _KMS.uri.encode()}
    hidden = IMessage(
        _PCK.key_id,
        _NOW,
        bytes(16),
        {Role.INITIATOR_UID: _UID, Role.RESPONDER_UID: _UID, **kms},
        rfc.ENCAPSULATED,
        mikey.GCM_POLICY,
    )
    named = replace(
        hidden,
        csb_id=1,
        identities={Role.INITIATOR: _USER.encode(), Role.RESPONDER: _USER.encode()},
        extensions=((mikey.KEY_PARAMETERS, extension),),
        crypto_session=(CsId.GROUP, bytes(8)),
    )
    keyprov = documents.write_keyprov(_KMS, _USER, _NOW, [_SET])
    wrapped = b"<EncryptedKey><CipherValue>" + b"QUJD" * 14 + b"</CipherValue></EncryptedKey>"
    senders = (_PCK.srtp(CsId.INITIATOR), _GMK.of_talker(_USER))
    return {
        "i_message": [message.to_sign() + rfc.SIGNATURE for message in (hidden, named)],
        "key_parameters": [extension, plain, b"\1" + bytes(16)],
        "kms_response": [
            documents.write_init(_KMS, _USER, _NOW),
            documents.write_certificate(_KMS),
            keyprov,
            keyprov.replace(rfc.PVT.hex().upper().encode(), wrapped),
        ],
        "stored_keys": [sealing.seal(_RING, b"key").encode()],
        "srtp_packet": [Protector(key).rtp(_SPEECH) for key in senders],
        "pairing": [rfc.SIGNATURE + rfc.ENCAPSULATED],
    }
