"""SAKKE (RFC 6508) and ECCSI (RFC 6507) with parameter set 1 (RFC 6509), by wolfSSL.

A point is written as the RFCs write it, with a leading 04. Every function raises KeyFault, and
any thread may call it. The slow ones release the interpreter.
"""

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from ctypes import byref, c_int, c_uint8, c_uint16, c_uint32, c_void_p, create_string_buffer
from typing import Any, NamedTuple

from iwf.keys import known_answers as rfc
from iwf.keys.fault import KeyFault

SONAMES = tuple(f"libwolfssl.so.{number}" for number in (35, 42, 44, 41, 43, 45))
SAKKE_POINT, ECCSI_POINT = 257, 65
SAKKE_SECRET, ECCSI_SECRET = 128, 32
SIGNATURE = 2 * ECCSI_SECRET + ECCSI_POINT

# The structs have no allocator, and their size depends on the build. Debian's take under 16 kB.
_ROOM = 1 << 17
_SHA_256 = 6  # wc_HashType; the known answers fail in a build that numbers it otherwise
_NO_DEVICE = -2
_P256_ORDER = bytes.fromhex("FFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551")
_POINTERS = ("wc_ecc_new_point", "wc_rng_new")


class _Library(NamedTuple):
    quick: ctypes.PyDLL  # winning the interpreter back would take longer than these calls
    slow: ctypes.CDLL
    version: str


@functools.cache
def _library() -> _Library:
    for soname in SONAMES:
        try:
            quick, slow = ctypes.PyDLL(soname), ctypes.CDLL(soname)
        except OSError:
            continue
        if not (hasattr(quick, "wc_DeriveSakkeSSV") and hasattr(quick, "wc_VerifyEccsiHash")):
            raise KeyFault(f"{soname} was built without SAKKE or ECCSI")
        for name in _POINTERS:
            getattr(quick, name).restype = c_void_p
        quick.wolfSSL_lib_version.restype = quick.wc_GetErrorString.restype = ctypes.c_char_p
        quick.wolfCrypt_Init()
        return _Library(quick, slow, quick.wolfSSL_lib_version().decode())
    raise KeyFault(f"{SONAMES[0]} is missing; install it with: sudo apt-get install libwolfssl35")


def _call(name: str, *arguments: object, slow: bool = False) -> None:
    library = _library()
    if code := getattr(library.slow if slow else library.quick, name)(*arguments):
        why = library.quick.wc_GetErrorString(code).decode()
        raise KeyFault(f"wolfSSL's {name} says: {why}")


def _bare(point: bytes, length: int, what: str) -> tuple[bytes, int]:
    if len(point) != length or point[0] != 4:
        raise KeyFault(f"{what} is not an uncompressed point of {length} bytes")
    return point[1:], length - 1


class _Scope(ExitStack):
    """Frees what one operation needs."""

    def owned(self, make: str, free: str, *arguments: object) -> c_void_p:
        quick = _library().quick
        if not (pointer := c_void_p(getattr(quick, make)(*arguments))):
            raise KeyFault(f"wolfSSL's {make} failed")
        self.callback(getattr(quick, free), pointer)
        return pointer

    def point(self) -> c_void_p:
        return self.owned("wc_ecc_new_point", "wc_ecc_del_point")

    def rng(self) -> c_void_p:
        return self.owned("wc_rng_new", "wc_rng_free", None, 0, None)

    def room(self) -> Any:
        room = create_string_buffer(_ROOM)
        self.callback(ctypes.memset, room, 0, _ROOM)
        return room

    def number(self) -> Any:
        quick, number = _library().quick, self.room()
        _call("sp_init" if hasattr(quick, "sp_init") else "mp_init", number)
        return number


@contextmanager
def _scheme(name: str, public: bytes | None, *, trusted: bool = True) -> Iterator[Any]:
    with _Scope() as scope:
        key = scope.room()
        _call(f"wc_Init{name}Key", key, None, _NO_DEVICE)
        scope.callback(getattr(_library().quick, f"wc_Free{name}Key"), key)
        if public is not None:
            length = SAKKE_POINT if name == "Sakke" else ECCSI_POINT
            bare = _bare(public, length, "the KMS's public key")
            _call(f"wc_Import{name}PublicKey", key, *bare, int(trusted), slow=not trusted)
        yield scope, key


def _written(name: str, before: tuple[object, ...], size: int, *after: object) -> bytes:
    out, length = create_string_buffer(size), c_uint32(size)
    _call(name, *before, out, byref(length), *after)
    return out.raw[: length.value]


# SAKKE


def _sakke_point(scope: _Scope, key: Any, point: bytes, what: str) -> c_void_p:
    decoded = scope.point()
    _call("wc_DecodeSakkeRsk", key, *_bare(point, SAKKE_POINT, what), decoded)
    return decoded


def encapsulate(z: bytes, identity: bytes, ssv: bytes) -> bytes:
    """The Encapsulated Data (RFC 6508 6.2.1)."""
    with _scheme("Sakke", z) as (_, key):
        _call("wc_SetSakkeIdentity", key, identity, len(identity))
        hint, r = create_string_buffer(ssv, len(ssv)), create_string_buffer(SAKKE_POINT)
        size = byref(c_uint16(SAKKE_POINT))
        _call("wc_MakeSakkeEncapsulatedSSV", key, _SHA_256, hint, len(ssv), r, size, slow=True)
        return r.raw + hint.raw


def decapsulate(z: bytes, identity: bytes, rsk: bytes, data: bytes) -> bytes:
    """The Shared Secret Value (RFC 6508 6.2.2)."""
    r, hint = data[:SAKKE_POINT], data[SAKKE_POINT:]
    _bare(r, SAKKE_POINT, "the SAKKE payload's point")
    if len(hint) not in (16, 32):
        raise KeyFault(f"the SAKKE payload holds a key of {len(hint)} bytes, not of 16 or 32")
    with _scheme("Sakke", z) as (scope, key):
        _call("wc_SetSakkeRsk", key, _sakke_point(scope, key, rsk, "UserDecryptKey"), None, 0)
        _call("wc_SetSakkeIdentity", key, identity, len(identity))
        ssv = create_string_buffer(hint, len(hint))
        _call("wc_DeriveSakkeSSV", key, _SHA_256, ssv, len(hint), r, len(r), slow=True)
        return ssv.raw


def is_rsk(z: bytes, identity: bytes, rsk: bytes) -> bool:
    """RFC 6508 6.1.2."""
    with _scheme("Sakke", z) as (scope, key):
        point, valid = _sakke_point(scope, key, rsk, "UserDecryptKey"), c_int()
        _call("wc_ValidateSakkeRsk", key, identity, len(identity), point, byref(valid), slow=True)
        return valid.value == 1


# ECCSI


def _hash_identity(key: Any, identity: bytes, pvt: c_void_p) -> None:
    digest, size = create_string_buffer(64), c_uint8(64)
    _call("wc_HashEccsiId", key, _SHA_256, identity, len(identity), pvt, digest, byref(size))
    _call("wc_SetEccsiHash", key, digest, size.value)


def _pair(scope: _Scope, key: Any, ssk: bytes, pvt: bytes) -> tuple[Any, c_void_p]:
    number, point = scope.number(), scope.point()
    both = ssk.rjust(ECCSI_SECRET, b"\0") + _bare(pvt, ECCSI_POINT, "UserPubTokenPVT")[0]
    _call("wc_DecodeEccsiPair", key, both, len(both), number, point)
    return number, point


def sign(kpak: bytes, identity: bytes, ssk: bytes, pvt: bytes, message: bytes) -> bytes:
    """RFC 6507 5.2.1."""
    with _scheme("Eccsi", kpak) as (scope, key):
        number, point = _pair(scope, key, ssk, pvt)
        _hash_identity(key, identity, point)
        _call("wc_SetEccsiPair", key, number, point)
        out, size = create_string_buffer(SIGNATURE), byref(c_uint32(SIGNATURE))
        arguments = (key, scope.rng(), _SHA_256, message, len(message), out, size)
        _call("wc_SignEccsiHash", *arguments, slow=True)
        return out.raw


def verify(kpak: bytes, identity: bytes, message: bytes, signature: bytes) -> bool:
    """RFC 6507 5.2.2."""
    if len(signature) != SIGNATURE or signature[2 * ECCSI_SECRET] != 4:
        return False
    # The library does not check their range, and with r = s = 0 anything would count as signed.
    r, s = signature[:ECCSI_SECRET], signature[ECCSI_SECRET : 2 * ECCSI_SECRET]
    if not all(any(number) and number < _P256_ORDER for number in (r, s)):
        return False
    with _scheme("Eccsi", kpak) as (scope, key):
        pvt, valid = scope.point(), c_int()
        try:
            _call("wc_DecodeEccsiPvtFromSig", key, signature, SIGNATURE, pvt)
            _call("wc_ValidateEccsiPvt", key, pvt, byref(valid))
            if valid.value != 1:
                return False
            _hash_identity(key, identity, pvt)
            valid = c_int()
            arguments = (key, _SHA_256, message, len(message), signature, SIGNATURE, byref(valid))
            _call("wc_VerifyEccsiHash", *arguments, slow=True)
        except KeyFault:
            return False
        return valid.value == 1


def is_pair(kpak: bytes, identity: bytes, ssk: bytes, pvt: bytes) -> bool:
    """RFC 6507 5.1.2."""
    with _scheme("Eccsi", kpak) as (scope, key):
        valid, pair = c_int(), _pair(scope, key, ssk, pvt)
        arguments = (key, _SHA_256, identity, len(identity), *pair, byref(valid))
        _call("wc_ValidateEccsiPair", *arguments, slow=True)
        return valid.value == 1


def check_public_keys(z: bytes, kpak: bytes) -> None:
    """That both are on their curves. The other functions take that on trust."""
    with _scheme("Sakke", z, trusted=False), _scheme("Eccsi", kpak, trusted=False):
        pass


# A KMS


def new_master(name: str) -> tuple[bytes, bytes]:
    """The secret and the public key, for "Sakke" or "Eccsi"."""
    size = SAKKE_SECRET if name == "Sakke" else ECCSI_SECRET
    with _scheme(name, None) as (scope, key):
        _call(f"wc_Make{name}Key", key, scope.rng(), slow=True)
        both = _written(f"wc_Export{name}Key", (key,), 3 * size)
        return both[:size], b"\4" + both[size:]


@contextmanager
def _master(name: str, secret: bytes, public: bytes) -> Iterator[Any]:
    with _scheme(name, None) as (scope, key):
        both = secret + public[1:]
        _call(f"wc_Import{name}Key", key, both, len(both))
        yield scope, key


def make_rsk(secret: bytes, z: bytes, identity: bytes) -> bytes:
    """RFC 6508 6.1.1."""
    with _master("Sakke", secret, z) as (scope, key):
        _call("wc_MakeSakkeRsk", key, identity, len(identity), rsk := scope.point(), slow=True)
        return b"\4" + _written("wc_EncodeSakkeRsk", (key, rsk), SAKKE_POINT - 1, 1)


def make_pair(ksak: bytes, kpak: bytes, identity: bytes) -> tuple[bytes, bytes]:
    """The SSK and the PVT (RFC 6507 5.1.1)."""
    with _master("Eccsi", ksak, kpak) as (scope, key):
        ssk, pvt = scope.number(), scope.point()
        arguments = (key, scope.rng(), _SHA_256, identity, len(identity), ssk, pvt)
        _call("wc_MakeEccsiPair", *arguments, slow=True)
        both = _written("wc_EncodeEccsiPair", (key, ssk, pvt), 3 * ECCSI_SECRET)
        return both[:ECCSI_SECRET], b"\4" + both[ECCSI_SECRET:]


@functools.cache
def checked_version() -> str:
    """Loads the library, and runs the RFCs' test data through it."""
    version = _library().version
    who, kpak = rfc.IDENTITY, rfc.KPAK
    answers: dict[str, Callable[[], bool]] = {
        "ECCSI": lambda: (
            verify(kpak, who, rfc.MESSAGE, rfc.SIGNATURE)
            and not verify(kpak, who, rfc.MESSAGE[1:], rfc.SIGNATURE)
            and verify(kpak, who, b"m", sign(kpak, who, rfc.SSK, rfc.PVT, b"m"))
        ),
        "SAKKE": lambda: (
            encapsulate(rfc.Z, who, rfc.SSV) == rfc.ENCAPSULATED
            and decapsulate(rfc.Z, who, rfc.RSK, rfc.ENCAPSULATED) == rfc.SSV
        ),
    }
    for name, is_right in answers.items():
        try:
            if not is_right():
                raise KeyFault("the result is wrong")
        except (KeyFault, AttributeError) as fault:
            raise KeyFault(f"wolfSSL {version} fails the test data of {name}: {fault}") from None
    return version


def warm_up() -> None:
    """Has the library make this thread's tables for the base points, ahead of the first call."""
    checked_version()
    for number in range(2):
        encapsulate(rfc.Z, bytes([number + 1]) * 32, rfc.SSV)
        sign(rfc.KPAK, rfc.IDENTITY, rfc.SSK, rfc.PVT, rfc.MESSAGE)
