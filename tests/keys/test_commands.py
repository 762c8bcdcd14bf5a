"""iwf keys and iwf check, and the files that they read."""

import base64
import re
import time
import tomllib

import pytest
from cryptography.hazmat.primitives.keywrap import aes_key_wrap_with_padding
from lxml import etree
from typer.testing import CliRunner

from iwf.cli import app
from iwf.config import load_config, write_example
from iwf.keys import coverage, documents, exchange, wolfssl
from iwf.keys.derive import Key, Purpose
from iwf.keys.fault import KeyFault
from iwf.keys.ring import Keyring
from iwf.keys.settings import SecuritySettings
from iwf.lab.kms import LabKms
from tests.keys import vectors, world
from tests.support import shared

USER, DAY = "sip:+4317700001@iwf.rail.example;user=phone", 86_400


def iwf(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), **options)


def test_open_explains_a_message_and_shows_its_key_only_on_request(tmp_path):
    case, command = vectors.case(3), ("keys", "open", "--keys", vectors.write_responses(tmp_path))
    hidden = iwf(*command, case["I-MESSAGE"].split()[1])
    assert hidden.exit_code == 0 and case["PCK"] not in hidden.output
    for words in (case["PCK-ID"], case["Initiator URI"], case["Responder URI"], "valid"):
        assert words in hidden.output
    case = vectors.case(4)
    shown = iwf(*command, "--show-key", "-", input=f"a=key-mgmt:{case['I-MESSAGE']}\r\n")
    assert case["GMK"] in shown.output and case["GMK-ID"] in shown.output


@pytest.mark.interop
def test_open_tells_a_negative_result_from_bad_input(tmp_path):
    data, command = vectors.case(3)["message"], ("keys", "open", "--show-key", "--keys")
    empty = iwf(*command, tmp_path, "AAAA")
    command += (vectors.write_responses(tmp_path),)
    forged = iwf(*command, base64.b64encode(data[:30] + b"!" + data[31:]).decode())
    assert forged.exit_code == 1 and "signature is not that of sip:alice" in forged.output
    assert "Key:" not in forged.output
    other = iwf(*command, "--to", "sip:carol@x", base64.b64encode(data).decode())
    assert other.exit_code == 1 and "not for sip:carol@x" in other.output
    bad = [empty, iwf(*command, "%%%"), iwf(*command, base64.b64encode(data[:99]).decode())]
    assert [result.exit_code for result in bad] == [2, 2, 2]
    for result, words in zip(bad, ("no KMS's init", "base64", "cut short"), strict=True):
        assert words in result.output


@pytest.mark.interop
def test_the_exported_certificate_lets_the_mc_system_reach_any_gsmr_identity(tmp_path):
    world.kms().write(tmp_path / "kms")
    tables = {"own_kms": {"uri": "kms.gsmr.example"}, "kms": [{"directory": "kms"}]}
    path = write_example(tmp_path, {"security": tables | {"private_calls": "require"}})
    assert "warning: the secrets of our own KMS" in iwf("check", "-c", path).output
    for name in ("one.xml", "two.xml"):
        assert iwf("keys", "export", "-c", path, "--out", tmp_path / name).exit_code == 0
    exported, secrets = (tmp_path / "one.xml").read_bytes(), tmp_path / "state/own-kms.toml"
    assert exported == (tmp_path / "two.xml").read_bytes() and secrets.stat().st_mode & 0o77 == 0
    assert tomllib.loads(secrets.read_text())["eccsi_secret"].encode() not in exported.lower()
    checked = iwf("check", "-c", path).output
    assert "no problems found." in checked and "private calls required" in checked
    mc_system = LabKms(master=world.kms().master)
    mc_system.trust(*documents.read(exported).certificates)
    key = Key.new(Purpose.PCK)
    data = exchange.make_message(mc_system.ring, key, "sip:a@x", USER, 0, hide_identities=False)
    assert exchange.open_message(load_config(path).keys.ring, data).key == key


def test_what_we_write_is_valid_by_the_kms_schema():
    schema = etree.parse(shared("vectors/kms-schema.xsd"))
    for foreign in schema.xpath(  # it imports schemas that it does not bring
        "//*[local-name()='import' or starts-with(@ref, 'ds:') or starts-with(@ref, 'xenc:') "
        "or starts-with(@type, 'krr:')]"
    ):
        foreign.getparent().remove(foreign)
    kms = world.kms()
    written = kms.init_response(), kms.keyprov_response([USER], 0)
    for data in (*written, documents.write_certificate(kms.certificate)):
        etree.XMLSchema(schema).assertValid(etree.fromstring(data))


def test_check_says_that_the_library_is_missing_and_all_else_loads(tmp_path, monkeypatch):
    path = write_example(tmp_path, {"security": world.security()})
    monkeypatch.setattr(wolfssl, "SONAMES", ("libabsent.so.1",))
    for name in ("_library", "checked_version"):
        monkeypatch.setattr(wolfssl, name, getattr(wolfssl, name).__wrapped__)
    result = iwf("check", "-c", path)
    assert result.exit_code == 0 and "warning: no I_MESSAGE can be opened" in result.output


def test_a_damaged_file_is_named_and_not_quoted(tmp_path):
    world.kms().write(tmp_path / "kms", [USER])
    [file] = (tmp_path / "kms").glob("keyprov*")
    path, text = (
        write_example(tmp_path, {"security": {"kms": [{"directory": "kms"}]}}),
        file.read_text(),
    )
    ssk = re.search(r"SSK[^>]*>(\w+)", text)[1]
    for bad, words in ((f"{ssk}x", "not in hexadecimal"), (f"<A{ssk}", "not well-formed")):
        file.write_text(text.replace(ssk, bad))
        result = iwf("check", "-c", path)
        assert result.exit_code == 2 and f"{file}: " in result.output and words in result.output
        assert ssk[:12] not in result.output


def test_key_sets_under_a_transport_key():
    plain, transport_key = world.kms().keyprov_response([USER], 0), bytes(range(32))

    def wrapped(match):
        value = base64.b64encode(
            aes_key_wrap_with_padding(transport_key, bytes.fromhex(match[1].decode()))
        )
        return (
            b"><EncryptedKey><CipherData><CipherValue>%s</CipherValue></CipherData></EncryptedKey>"
            % value
        )

    data = re.sub(rb'(?<=KeyContentType")>(\w+)', wrapped, plain)
    assert documents.read(data, transport_key) == documents.read(plain)
    for key, words in ((None, "set transport_key_file"), (bytes(32), "cannot be decrypted")):
        with pytest.raises(KeyFault, match=words):
            documents.read(data, key)


def test_key_periods_roll_over_and_the_alarm_comes_a_week_before_the_last_ends():
    kms = world.kms()
    certificate = kms.certificate
    change = certificate.start_of(certificate.period_at(time.time()) + 1)
    sets = [kms.key_set(USER, when) for when in (change - 1, change)]
    ring = Keyring(
        {certificate.uri: certificate}, {certificate.uid(USER, s.period): s for s in sets}
    )
    assert [ring.own(USER, when).source for when in (change - 1, change)] == sets
    settings, end = SecuritySettings(private_calls="accept"), change + certificate.period
    causes = [list(coverage.shortfalls(settings, ring, end + d * DAY)) for d in (-31, -8, -6, 1)]
    assert causes[:2] == [[], []]
    assert "run out on" in causes[2][0] and "no key set of" in causes[3][0]


@pytest.mark.interop
def test_each_of_several_kmss_vouches_only_for_its_domains(tmp_path):
    home, partner = world.kms(), LabKms("kms.partner.example")
    home.write(tmp_path / "home", [USER])
    partner.write(tmp_path / "partner")
    partner.trust(home.certificate)
    tables = [{"directory": "home"}, {"directory": "partner", "domains": ["Partner.example"]}]
    ring = load_config(write_example(tmp_path, {"security": {"kms": tables}})).keys.ring
    theirs, ours = "sip:a@mcx.partner.example", "sip:a@mcx.rail.example"
    assert [ring.kms_of(user, 0).uri for user in (theirs, ours)] == [
        partner.certificate.uri,
        home.certificate.uri,
    ]
    key = Key.new(Purpose.PCK)
    data = exchange.make_message(partner.ring, key, theirs, USER, 0)
    assert exchange.open_message(ring, data, initiator=theirs).key == key
    with pytest.raises(KeyFault, match="may not vouch for"):
        exchange.address(
            ring, exchange.make_message(partner.ring, key, ours, USER, 0), initiator=ours
        )
