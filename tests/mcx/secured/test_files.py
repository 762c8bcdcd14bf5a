"""What `iwf check` says of the keys that an operator provides."""

import base64
import re

import pytest

from iwf.base.settings import ConfigError
from iwf.cli.keys import security_notes
from iwf.config import load_config, write_example
from iwf.keys import exchange, group_documents, group_store, wolfssl
from iwf.keys.fault import KeyFault
from iwf.keys.ring import Certificate, Keyring, KeySet
from iwf.lab.demo import run_demo
from iwf.lab.scenarios import ALL_SCENARIOS
from iwf.lab.switches import Switches
from iwf.server.observe.secrets import without_secrets
from tests.mcx.secured.rig import GROUP, keys
from tests.support import shared

KEY = "000102030405060708090a0b0c0d0eff"
SPK = f'version = 1\n[[spk]]\nid = "30000001"\nkey = "{KEY}"\nrand = "{KEY}"\n'
GROUPS = {
    "group_calls": "accept",
    "rec_without_key": "clear",
    "gms_identity": "sip:gms@a.example",
    "gms_psi": "sip:gms@a.example",
}


def problems(folder, spk=SPK, **security):
    (folder / "spk.toml").write_text(spk)
    with pytest.raises(ConfigError) as raised:
        load_config(write_example(folder, {"security": {"spk_file": "spk.toml", **security}}))
    return raised.value.problems


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"30000001"', '"10000001"', "of which the first is 3"),
        (f'key = "{KEY}"', f'key = "{KEY[:-1]}"', "key needs 32 hexadecimal digits"),
        (f'key = "{KEY}"', f"key = {KEY}", "not valid TOML"),
        (f'key = "{KEY}"', f'key = ["{KEY}"]', "should be text"),
        (f'key = "{KEY}"', f'"{KEY}" = 1', "unknown key"),
        ("version = 1", f'version = "{KEY}"', "is not a format's number"),
        ("[[spk]]", '[[spk]]\nborder = "ch"', "which frmcs.borders lacks"),
        ("version = 1\n", SPK, "two keys have the id 30000001"),
    ],
)
def test_a_fault_in_the_key_file_is_named_and_no_key_is_quoted(tmp_path, old, new, cause):
    text = "\n".join(map(str, problems(tmp_path, SPK.replace(old, new), signalling="require")))
    assert cause in text and KEY[4:14] not in text


@pytest.mark.parametrize(
    ("security", "cause"),
    [
        ({"signalling": "accept", "spk_file": None}, "name its file in security.spk_file"),
        (GROUPS | {"rec_without_key": None}, 'which is "clear", "silent" or "refuse"'),
        (GROUPS | {"gms_psi": None}, "needs a source of keys"),
        (GROUPS | {"gms_identity": None}, "anybody could sign"),
        (GROUPS | {"group_calls": "require"}, "needs security.preconfigured_groups"),
    ],
)
def test_a_policy_that_cannot_be_kept_is_refused_at_its_line(tmp_path, security, cause):
    (problem,) = problems(tmp_path, **security)
    assert cause in problem.cause and problem.file.name == "iwf.toml" and problem.line


@pytest.mark.parametrize(
    ("test", "user"), [("Test 1: GMK", "for Alice"), ("Test 4: GMK", "for IWF")], ids=["GMK", "IWF"]
)
def test_streamwides_gmk_comes_out_of_a_document(test, user):
    vectors = shared("vectors/StreamwideTestVectors.md").read_text()

    def value(after, name):
        return re.search(rf"{after}.*?\* {name} *: (?:mikey )?(\S+)", vectors, re.DOTALL)[1]

    uri, identity = value("KMS Init", "KmsUri"), value(user, "UserUri")
    public = (bytes.fromhex(value("KMS Init", name)) for name in ("PubEncKey", "PubAuthKey"))
    names = ("UserDecryptKey", "UserSigningKeySSK", "UserPubTokenPVT")
    key_set = KeySet(uri, identity, 236, *(bytes.fromhex(value(user, name)) for name in names))
    kms = Certificate(uri, 16777215, 0, *public)
    ring = Keyring({uri: kms}, {kms.uid(identity, 236): key_set})
    document = group_documents.write_document(
        "sip:g@a", [base64.b64decode(value(test, "I-MESSAGE"))]
    )
    document = document.replace(b'id="1"', b'id="1" activationtime="2030-01-01T01:00:00+01:00"')
    (transport,) = group_documents.read(document)
    opened = exchange.open_message(ring, transport.i_message, initiator="gms@streamwide.com")
    (held,) = group_store.keys_in(opened, transport)
    assert (held.group, held.revoked, held.expiry) == ("sip:g@a", False, None)
    assert held.activation == 1_893_456_000  # its key parameters give none
    found = held.key.secret.hex(), f"{held.key.key_id:08x}", held.key.rand.hex()
    assert found == tuple(value(test, name) for name in ("GMK", "GMK-ID", "GMK-RAND"))


@pytest.mark.interop
def test_check_opens_the_keys_in_files(tmp_path, key_folder):
    def said(name, **security):
        table = keys()[1] | {"gms_psi": None, "group_key_directory": str(key_folder / "group-keys")}
        config = write_example(tmp_path / name, {"security": table | security})
        return "\n".join(security_notes(load_config(config)))

    assert re.search(f"{GROUP} uses GMK 0[0-9a-f]{{7}}, with no end", said("right"))
    text = said("wrong", gms_identity="sip:other@mcx.rail.example")
    assert "is refused: the I_MESSAGE is not from sip:other@" in text
    assert f"no key for group {GROUP}" in text


def test_a_trace_has_no_group_key():
    diff = group_documents.write_diff("x", {GROUP: [b"\xab" * 20]})
    assert without_secrets(diff) == diff.replace(b"ab" * 20, b"00" * 20)


def test_the_demo_says_why_it_skips_without_wolfssl(tmp_path, monkeypatch):
    def missing():
        raise KeyFault("libwolfssl.so.35 is missing")

    monkeypatch.setattr(wolfssl, "checked_version", missing)
    results, scenarios = [], [ALL_SCENARIOS["secured-rec"]]
    assert run_demo(tmp_path, scenarios, print, lambda _, r: results.append(r), Switches()) == []
    assert [(each.state, each.why) for each in results] == [
        ("skipped", "libwolfssl.so.35 is missing")
    ]
