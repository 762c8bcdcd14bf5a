"""The I_MESSAGE of MIKEY-SAKKE (RFC 3830 6, RFC 6043 6, RFC 6509 4, TS 33.180 E) as bytes."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from iwf.keys.fault import Malformed

NTP_EPOCH = 2_208_988_800  # seconds from 1900 to 1970
SIGNATURE_LENGTH = 129
KEY_PARAMETERS = 7  # the type of TS 33.180's general extension
_SAKKE_MESSAGE, _HMAC_SHA_256, _ECCSI, _PARAMETER_SET, _UID_SCHEME = 26, 1, 2, 1, 2
_SRTP_ID, _EMPTY_MAP, _GENERIC_ID = 0, 1, 2
_URI = 1  # an ID type
_LONGEST = 8192
_MOST_PAYLOADS = 32


class Payload(IntEnum):
    LAST = 0
    SIGN = 4
    T = 5
    ID = 6
    SP = 10
    RAND = 11
    IDR = 14
    EXTENSION = 21
    SAKKE = 26


class Role(IntEnum):
    INITIATOR = 1
    RESPONDER = 2
    KMS = 3
    INITIATOR_KMS = 6
    RESPONDER_KMS = 7
    INITIATOR_UID = 8
    RESPONDER_UID = 9


_UID_ROLES: Mapping[int, int] = {
    Role.INITIATOR: Role.INITIATOR_UID,
    Role.RESPONDER: Role.RESPONDER_UID,
}


class Srtp(IntEnum):
    """Parameters of a security policy."""

    ENCRYPTION = 0
    KEY_LENGTH = 1
    AUTHENTICATION = 2
    SALT_LENGTH = 4
    PRF = 5
    DERIVATION_RATE = 6
    ENCRYPTS_RTP = 7
    ENCRYPTS_RTCP = 8
    ROC_RATE = 13
    RTP_TAG_LENGTH = 18
    RTCP_TAG_LENGTH = 19
    AEAD_TAG_LENGTH = 20


AES_GCM, RCC_MODE_3 = 6, 4
GCM_POLICY: Mapping[int, int] = {
    Srtp.ENCRYPTION: AES_GCM,
    Srtp.KEY_LENGTH: 16,
    Srtp.SALT_LENGTH: 12,
    Srtp.PRF: 0,
    Srtp.DERIVATION_RATE: 0,
    Srtp.AEAD_TAG_LENGTH: 16,
}
ROC_POLICY: Mapping[int, int] = {
    Srtp.AUTHENTICATION: RCC_MODE_3,
    Srtp.ROC_RATE: 1,
    Srtp.RTP_TAG_LENGTH: 4,
    Srtp.RTCP_TAG_LENGTH: 0,
}


class Reader:
    """Raises Malformed at the end of the data."""

    def __init__(self, data: bytes, what: str) -> None:
        self.data, self.at, self._what = data, 0, what

    @property
    def left(self) -> int:
        return len(self.data) - self.at

    def take(self, length: int) -> bytes:
        if length > self.left:
            raise Malformed(f"{self._what} is cut short at byte {len(self.data)}")
        self.at += length
        return self.data[self.at - length : self.at]

    def number(self, length: int = 1) -> int:
        return int.from_bytes(self.take(length))

    def counted(self, length: int = 2) -> bytes:
        return self.take(self.number(length))


def counted(data: bytes, length: int = 2) -> bytes:
    return len(data).to_bytes(length) + data


@dataclass(frozen=True)
class IMessage:
    csb_id: int  # the key's identifier; for a GMK, the responder's GUK-ID
    time: float  # seconds since 1970
    rand: bytes
    identities: Mapping[int, bytes]  # by Role
    sakke: bytes  # the Encapsulated Data
    policy: Mapping[int, int] | None = None  # for SRTP
    extensions: tuple[tuple[int, bytes], ...] = ()
    crypto_session: tuple[int, bytes] | None = None  # for writing: its CS ID and its MKI
    signed: bytes = field(default=b"", repr=False)  # as it was read, up to the signature
    signature: bytes = field(default=b"", repr=False)

    def text(self, *roles: Role) -> str | None:
        """The URI of the first of those roles that has one."""
        found = (self.identities[role] for role in roles if role in self.identities)
        return next((value.decode(errors="replace") for value in found), None)

    @classmethod
    def parse(cls, data: bytes) -> "IMessage":
        """Raises Malformed."""
        if not data:
            raise Malformed("the I_MESSAGE is empty, or is not in base64")
        if len(data) > _LONGEST:
            raise Malformed(f"the I_MESSAGE has {len(data)} bytes, and we read {_LONGEST}")
        reader = Reader(data, "the I_MESSAGE")
        kind, csb_id = _read_header(reader)
        found: dict[str, bytes] = {}
        identities: dict[int, bytes] = {}
        policy, extensions = None, []
        for _ in range(_MOST_PAYLOADS):
            if kind in (Payload.SIGN, Payload.LAST):
                break
            this, kind = kind, reader.number()
            if this == Payload.T:
                if (time_type := reader.number()) not in (0, 1, 3):
                    raise Malformed(f"the I_MESSAGE has timestamp type {time_type}, not NTP")
                _once(found, "T", reader.take(4 if time_type == 3 else 8))
            elif this == Payload.RAND:
                _once(found, "RAND", reader.counted(1))
            elif this in (Payload.IDR, Payload.ID):
                in_order = Role.RESPONDER if Role.INITIATOR in identities else Role.INITIATOR
                role = reader.number() if this == Payload.IDR else in_order
                reader.take(1)
                value = reader.counted()
                if len(value) == 32 and not value.isascii():  # some put a UID in a URI's role
                    role = _UID_ROLES.get(role, role)
                if identities.setdefault(role, value) != value:
                    raise Malformed(f"the I_MESSAGE has two identities in role {role}")
            elif this == Payload.SP:
                protocol, parameters = reader.take(2)[1], _read_policy(reader.counted())
                policy = parameters if protocol == 0 and policy is None else policy
            elif this == Payload.SAKKE:
                _once(found, "SAKKE", _read_sakke(reader))
            elif this == Payload.EXTENSION:
                extensions.append((reader.number(), reader.counted()))
            else:
                raise Malformed(f"the I_MESSAGE has a payload of type {this}, which we do not know")
        if kind != Payload.SIGN:
            raise Malformed("the I_MESSAGE is not signed")
        if reader.number(2) != _ECCSI << 12 | SIGNATURE_LENGTH:
            raise Malformed("the I_MESSAGE's signature is not one of ECCSI with P-256")
        signed, signature = data[: reader.at], reader.take(SIGNATURE_LENGTH)
        if any(reader.take(reader.left)):  # some pad it with zeros
            raise Malformed("the I_MESSAGE goes on after its signature")
        if missing := [name for name in ("T", "RAND", "SAKKE") if not found.get(name)]:
            raise Malformed(f"the I_MESSAGE has no {missing[0]} payload")
        time, rand, sakke = _from_ntp(found["T"]), found["RAND"], found["SAKKE"]
        more = tuple(extensions)
        return cls(csb_id, time, rand, identities, sakke, policy, more, None, signed, signature)

    def to_sign(self) -> bytes:
        """All but the signature itself (RFC 3830 5.2)."""
        seconds = self.time + NTP_EPOCH
        payloads = [
            (Payload.T, b"\0" + (int(seconds * 2**32) % 2**64).to_bytes(8)),
            (Payload.RAND, counted(self.rand, 1)),
            *((Payload.IDR, bytes([r, _URI]) + counted(v)) for r, v in self.identities.items()),
        ]
        if self.policy is not None:
            values = b"".join(
                bytes([name, 1, value]) for name, value in sorted(self.policy.items())
            )
            payloads.append((Payload.SP, b"\0\0" + counted(values)))
        payloads.append((Payload.SAKKE, bytes([_PARAMETER_SET, _UID_SCHEME]) + counted(self.sakke)))
        payloads += [(Payload.EXTENSION, bytes([t]) + counted(v)) for t, v in self.extensions]
        out = struct.pack(">4BI", 1, _SAKKE_MESSAGE, Payload.T, _HMAC_SHA_256, self.csb_id)
        if self.crypto_session:
            cs_id, mki = self.crypto_session
            out += bytes([1, _GENERIC_ID, cs_id, 0, 1, 0]) + counted(b"") + counted(mki, 1)
        else:
            out += bytes([0, _EMPTY_MAP])
        following = [*(kind for kind, _ in payloads[1:]), Payload.SIGN]
        for (_, body), kind in zip(payloads, following, strict=True):
            out += bytes([kind]) + body
        return out + (_ECCSI << 12 | SIGNATURE_LENGTH).to_bytes(2)


def _once(found: dict[str, bytes], name: str, value: bytes) -> None:
    if name in found:
        raise Malformed(f"the I_MESSAGE has two {name} payloads")
    found[name] = value


def _read_header(reader: Reader) -> tuple[int, int]:
    """The first payload's type, and the CSB ID."""
    version, data_type, kind, prf, csb_id, sessions, map_type = struct.unpack(
        ">4BI2B", reader.take(10)
    )
    if version != 1:
        raise Malformed(f"this is not MIKEY version 1: it begins with {version}")
    if data_type != _SAKKE_MESSAGE:
        raise Malformed(f"the MIKEY message has data type {data_type}, and MIKEY-SAKKE has 26")
    # Some name MIKEY-1, which is 0, and still derive their keys as TS 33.180 says.
    if prf & 0x7F not in (0, _HMAC_SHA_256):
        raise Malformed(f"the I_MESSAGE asks for PRF {prf & 0x7F}, not for PRF-HMAC-SHA-256")
    if map_type == _SRTP_ID:
        reader.take(9 * sessions)
    elif map_type == _GENERIC_ID:
        for _ in range(sessions):
            reader.take(reader.take(3)[2] & 0x7F)  # its policies
            reader.counted()
            reader.counted(1)
    elif map_type != _EMPTY_MAP:
        raise Malformed(f"the I_MESSAGE has CS ID map type {map_type}, which we do not know")
    return kind, csb_id


def _read_policy(data: bytes) -> dict[int, int]:
    reader, policy = Reader(data, "the I_MESSAGE's security policy"), {}
    while reader.left:
        name = reader.number()
        policy[name] = int.from_bytes(reader.counted(1))
    return policy


def _read_sakke(reader: Reader) -> bytes:
    parameter_set, scheme = reader.take(2)
    if parameter_set != _PARAMETER_SET:
        raise Malformed(f"the I_MESSAGE uses SAKKE parameter set {parameter_set}, not 1")
    if scheme != _UID_SCHEME:
        raise Malformed(f"the I_MESSAGE uses ID scheme {scheme}, not the UID of TS 33.180")
    return reader.counted()


def _from_ntp(stamp: bytes) -> float:
    seconds = int.from_bytes(stamp[:4])
    era = 0 if seconds >> 31 else 2**32  # from 2036 on (RFC 4330 3)
    return seconds + era - NTP_EPOCH + int.from_bytes(stamp[4:]) / 2**32
