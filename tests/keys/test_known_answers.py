"""The RFCs' test data, and another maker's."""

import re
from dataclasses import replace

import pytest

from iwf.keys import documents, exchange, wolfssl
from iwf.keys import known_answers as rfc
from iwf.keys.coverage import flaw_of
from iwf.keys.derive import CsId, Key, guk_id, uid
from iwf.keys.fault import KeyFault
from iwf.keys.files import read_folder
from iwf.media.mikey_prf import master_key
from tests.keys import vectors
from tests.support import shared

H = bytes.fromhex


def test_the_library_gives_the_results_of_rfc_6507_and_rfc_6508():
    assert wolfssl.checked_version()
    assert wolfssl.is_pair(rfc.KPAK, rfc.IDENTITY, rfc.SSK, rfc.PVT)
    z = H("AFF429D35F84B110D094803B3595A6E2998BC99F").rjust(128, b"\0")
    assert wolfssl.make_rsk(z, rfc.Z, rfc.IDENTITY) == rfc.RSK
    assert wolfssl.is_pair(
        rfc.KPAK, b"x", *wolfssl.make_pair((0x12345).to_bytes(32), rfc.KPAK, b"x")
    )


def test_a_library_that_gets_them_wrong_is_not_used(monkeypatch):
    monkeypatch.setattr(wolfssl, "_SHA_256", 8)
    with pytest.raises(KeyFault, match="fails the test data of ECCSI"):
        wolfssl.checked_version.__wrapped__()


@pytest.mark.parametrize("r", [bytes(32), wolfssl._P256_ORDER, rfc.SIGNATURE[:32]])
@pytest.mark.parametrize("s", [bytes(32), wolfssl._P256_ORDER])
def test_a_signature_of_zeros_is_no_signature(r, s):
    assert not wolfssl.verify(rfc.KPAK, rfc.IDENTITY, b"anything", r + s + rfc.PVT)


def test_uids():
    cases = re.findall(
        r"uri: +(\S+)\nkms_uri: +(\S+)\n\D+(\d+)\n\D+(\d+)\n\D+(\d+)\ngenerated uid (\w+)",
        vectors.text(),
    )
    assert len(cases) == 5
    for user, kms, *numbers, expected in cases:
        assert uid(user, kms, *map(int, numbers)).hex() == expected
    [kms] = vectors.ring().certificates.values()
    assert [kms.uid(s.identity, s.period) for s in vectors.ring().sets.values()] == list(
        vectors.ring().sets
    )


@pytest.mark.parametrize(("number", "name"), [(1, "GMK"), (2, "CSK"), (3, "PCK"), (4, "GMK")])
def test_another_makers_messages_open(number, name):
    case = vectors.case(number)
    ends = {"initiator": case["Initiator URI"], "responders": [case["Responder URI"]]}
    opened = exchange.open_message(vectors.ring(), case["message"], **ends)
    assert opened.key == Key(
        int(case[f"{name}-ID"], 16), H(case[name]), H(case[f"{name}-RAND"]), roc=True
    )
    assert not opened.parameters.revoked
    assert opened.message.csb_id == int(case.get("GUK-ID", f"{opened.message.csb_id:x}"), 16)


def test_an_older_makers_prf_number_and_uids_in_the_roles_of_uris_are_read():
    data = vectors.case(3)["message"]
    older = data[:3] + b"\x80" + data[4:].replace(H("08010020"), H("01010020"), 1)
    found = exchange.address(vectors.ring(), older.replace(H("09010020"), H("02010020"), 1))
    assert (found.sender.uri, found.receiver.uri) == tuple(
        vectors.case(3)[name] for name in ("Initiator URI", "Responder URI")
    )


def test_our_message_has_the_other_makers_bytes_up_to_the_policy_and_in_its_sakke_payload():
    case = vectors.case(1)
    theirs = exchange.address(vectors.ring(), case["message"]).message
    key = Key(int(case["GMK-ID"], 16), H(case["GMK"]), H(case["GMK-RAND"]), roc=True)
    ours = exchange.make_message(
        vectors.ring(), key, case["Initiator URI"], case["Responder URI"], theirs.time
    )
    policy = case["message"].index(H("1a0000001b"))
    assert ours[:policy] == case["message"][:policy]
    assert theirs.sakke in ours


def test_another_makers_kms_responses_are_read_and_show_how_they_use_the_uid():
    problems = []
    ring = read_folder(shared("vectors"), problems)
    [kms], [(uid, key_set)] = ring.certificates.values(), ring.sets.items()
    assert problems == []
    assert (kms.uri, kms.period, kms.uid_form) == ("localhost:8080", 2592000, "hex")
    assert uid.hex() in shared("vectors/test_key_prov_response.xml").read_text()
    assert flaw_of(kms, key_set) is None
    assert "does not go with" in flaw_of(replace(kms, uid_form="binary"), key_set)
    assert documents.read(documents.write_certificate(kms)).certificates == [
        replace(kms, uid_form="binary")
    ]


# The answers below are those in the unit tests of Streamwide's sw_mikey_sakke 1.3.6.


def test_the_srtp_master_key_and_salt():
    tgk, rand = H("A27B7D578EEB9B1EE7705E385996D300"), H("4339F62F55AAC86348846A482C893802")
    expected = "59aaa49ebb54813602b7cc165961b4e8745eb4df7d155c473114a799"
    assert master_key(tgk, rand, 0x0633F457, CsId.GROUP).hex() == expected
    assert master_key(tgk, rand, 0x05A85C16, 0)[16:].hex() == "c3b7b561a291a1d3abef482b"
    spk = Key(0x1C5F7886, H("28ba74447f037dcc09ad7f2576dc2def"), b"030246a070da332e")
    expected = "185d08cb5a226d19d71679adf5e415bed1d648b2a0040633a3dd72e5"
    assert spk.srtp(CsId.FLOOR).material.hex() == expected


def test_a_talkers_key():
    gmk = Key(
        0x09BF9D37, H("fcfe65cd967c58d260b603ccb9a887a9"), H("6819e679461120e10ac458cce67b8024")
    )
    key = gmk.of_talker(user := "sip:p25user01@etherstack.com")
    assert key.mki.hex() == "09bf9d3701c8de7b"
    assert key.material.hex() == "64837d2b4d69a266e4489d3807353ad98b2f081ce8e8bdab1f8d9eb8"
    assert guk_id(gmk.secret, 0x01C8DE7B, user) == gmk.key_id
