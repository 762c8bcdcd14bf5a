"""Another maker's test data, from the reference material."""

import base64
import re
from functools import cache

from iwf.keys import documents
from iwf.keys.ring import Certificate, Keyring, KeySet
from tests.support import shared


@cache
def text():
    return shared("vectors/StreamwideTestVectors.md").read_text()


def values(name, within=None):
    return re.findall(rf"\* {name} *: (.*)", within or text())


@cache
def ring():
    [uri], [period], [offset], [z], [kpak] = map(
        values, ("KmsUri", "UserKeyPeriod", "UserKeyOffset", "PubEncKey", "PubAuthKey")
    )
    kms = Certificate(uri, int(period), int(offset), bytes.fromhex(z), bytes.fromhex(kpak))
    names = [
        "UserID",
        "UserUri",
        "KeyPeriodNo",
        "UserDecryptKey",
        "UserSigningKeySSK",
        "UserPubTokenPVT",
    ]
    sets = {
        bytes.fromhex(uid): KeySet(uri, user, int(number), *map(bytes.fromhex, keys))
        for uid, user, number, *keys in zip(*map(values, names), strict=True)
    }
    return Keyring({uri: kms}, sets)


def case(number):
    """Its fields by name, with the I_MESSAGE as bytes."""
    section = text().split("## MIKEYSAKKE-PAYLOAD")[1].split("### Test ")[number]
    fields = {name.strip(): value for name, value in re.findall(r"\* ([^:]+): (.*)", section)}
    return fields | {"message": base64.b64decode(fields["I-MESSAGE"].split()[1])}


def write_responses(folder):
    [kms] = ring().certificates.values()
    (folder / "init.xml").write_bytes(documents.write_init(kms, "u", 0))
    (folder / "keyprov").write_bytes(documents.write_keyprov(kms, "u", 0, ring().sets.values()))
    return folder
