"""The guard between the real core and the simulated servers."""

import re

import pytest

from iwf.keys.xml_keys import XmlKey
from iwf.keys.xml_signature import CONTENT_TYPE as SIGNATURES
from iwf.mapping.tables import Position
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import location, mcpttinfo
from iwf.sip.multipart import Part
from tests.interworking.rig import CONTROLLER, IWF_FRMCS, MCPTT, WEST, WORDS, heard_once, silent
from tests.mcx.secured.rig import keys

XML_ONLY = dict.fromkeys(["group_calls", "private_calls", "messages"], "off")
ALARM = "signalling protection"


@pytest.fixture
def lab(secured):
    return secured(**XML_ONLY)


def alter(lab, change):
    """What the server sends from now on, after it has protected it."""
    guard = lab.frmcs.station.endpoint.guard
    seal = guard.seal
    guard.seal = lambda parts, hop: change(list(seal(parts, hop)))


def causes(logs):
    return [entry["why"] for entry in logs if entry["event"].startswith("protected body")]


def test_no_body_names_anybody_and_each_is_signed(lab):
    call = lab.gsmr.raise_group(WEST)
    lab.wait(3)
    call.say(WORDS)
    lab.wait(3)
    assert heard_once(lab.frmcs.groups[0].heard)  # so floor control works with clear speech
    assert not any(b"MCPT" in each for each in lab.floor_with(lab.frmcs.groups[0].members[0]))
    call.end()
    private = lab.frmcs.call(CONTROLLER)
    lab.gsmr.call("04320471101")
    text = lab.mcdata.send(CONTROLLER, "Halt")
    lab.wait(3)
    assert private.up and lab.frmcs.incoming[0].up and text.reports
    assert info_of(private.responses[-1]).called_party_id
    bodies = [
        data.partition(b"\r\n\r\n")[2]
        for _, data, *ends in lab.packets
        if IWF_FRMCS in ends and b"<?xml" in data
    ]
    assert len(bodies) > 12
    for body in bodies:
        assert SIGNATURES.encode() in body
        assert not re.search(
            rb"sip:[^<\"]*@(?!mc1-encryption)|urn:uuid", body.replace(b"sip:sds@", b"")
        )


@pytest.mark.parametrize(
    ("change", "warning", "cause"),
    [
        (lambda p: p[:-1], "139", "the mcpttinfo body is not signed"),
        (lambda p: [p[0]._replace(data=p[0].data + b" "), *p[1:]], "139", "was altered after"),
        (
            lambda p: [p[0]._replace(data=b"<mcpttinfo/>"), *p],
            "139",
            "two parts have one Content-ID",
        ),
        (lambda p: [Part(mcpttinfo.CONTENT_TYPE, b"<mcpttinfo/>"), *p], "139", "is not signed"),
        (lambda p: p[1:], "139", "no part of the message"),
    ],
)
def test_an_altered_call_is_refused_and_only_the_log_says_why(lab, logs, change, warning, cause):
    alter(lab, change)
    call = lab.frmcs.call(CONTROLLER)
    lab.wait(1)
    assert call.status == 403 and not lab.gsmr.incoming
    assert call.ending.get("Warning").endswith(f'"{warning} integrity protection check failed"')
    assert cause in causes(logs)[0] and cause in lab.security.alarms[ALARM]


def test_a_party_in_the_clear_is_refused_and_a_sound_body_clears_the_alarm(lab, logs):
    guard = lab.frmcs.station.endpoint.guard
    guard.always, before = frozenset(["integrity"]), guard.always
    call = lab.frmcs.call(CONTROLLER)
    lab.wait(1)
    assert "140 unable to decrypt" in call.ending.get("Warning")
    assert "is in the clear, and security.signalling is require" in causes(logs)[0]
    guard.always = before
    call = lab.frmcs.call(CONTROLLER)
    lab.wait(1)
    assert call.up and lab.security.alarms == {}


def test_a_bad_location_costs_a_rec_only_its_location(lab, logs):
    alter(lab, lambda parts: [*parts, location.write(Position(48.0, 16.0))])  # unsigned
    lab.frmcs.raise_rec("West-Junction")
    lab.wait(3)
    assert lab.gsmr.group_calls[0].dispatchers
    assert any(entry["event"] == "location not read" for entry in logs)


def test_an_altered_answer_counts_as_one_without_xml(lab, logs):
    alter(lab, lambda parts: parts[:-1])
    call = lab.gsmr.call("04320471101")  # an alias, whose holder is in the body of a 300
    lab.wait(2)
    assert "protected body ignored" in [entry["event"] for entry in logs]
    assert call.status >= 400 and not lab.frmcs.incoming


def test_accept_follows_the_server_and_says_when_it_stops(secured, logs):
    lab = secured(**XML_ONLY, signalling="accept")
    guard = lab.frmcs.station.endpoint.guard

    def ours():
        lab.frmcs.call(CONTROLLER)
        lab.wait(1)
        lab.gsmr.raise_group(WEST)
        lab.wait(3)
        parts = lab.to_frmcs("INVITE")[-1]
        lab.hang_up()
        lab.wait(40)
        return SIGNATURES in parts, b"EncryptedData" in parts[mcpttinfo.CONTENT_TYPE]

    assert ours() == (True, True)
    guard.always = frozenset(["integrity"])
    guard._theirs.clear()
    guard._follow = lambda *_: None
    assert ours() == (True, False)
    assert [e["what"] for e in logs if e["event"] == "peer's signalling unprotected"] == [
        "confidentiality"
    ]


def test_without_security_nothing_stands_in_the_way(make_lab):
    lab = make_lab()
    lab.gsmr.raise_group(WEST)
    lab.wait(3)
    assert [endpoint.guard for endpoint in lab.core.endpoints.values()] == [None, None]
    assert next(iter(lab.core.calls.values())).adhoc_leg.keying is None
    assert not lab.sent(MCPTT, "SUBSCRIBE")


def test_the_spk_alone_needs_no_kms(make_lab):
    tables = {"spk.toml": (keys()[0] / "spk.toml").read_text()}
    security = {"signalling": "require", "floor_control": "require", "spk_file": "spk.toml"}
    lab = make_lab(tables, security=security)
    call = lab.gsmr.raise_group(WEST)
    call.say(WORDS)
    lab.wait(3)
    call.say(WORDS)
    lab.wait(3)
    group = lab.frmcs.groups[0]
    assert group.members[0].negotiator.agreement.floor_keys and not silent(group.heard)


def test_each_partner_has_its_own_spk_and_a_second_key_is_taken_too(make_lab):
    def table(number, border=""):
        key = f"{number:032x}"
        return (
            f'[[spk]]\nid = "3000000{number}"\nkey = "{key}"\nrand = "{key}"\nborder = "{border}"\n'
        )

    psi = {"private_call": "sip:private@mcx.ch.example", "adhoc_call": "sip:adhoc@mcx.ch.example"}
    partner = {"domain": "mcx.ch.example", "mcptt_server": ["udp:127.0.0.1:5090"], "psi": psi}
    lab = make_lab(
        {"spk.toml": f"version = 1\n{table(1)}{table(2)}{table(3, 'ch')}"},
        security={"signalling": "require", "spk_file": "spk.toml"},
        frmcs={"borders": {"ch": partner}},
    )
    home, swiss = lab.frmcs, lab.partners["mcx.ch.example"]
    at_home, theirs = (each.station.endpoint.guard.keys for each in (home, swiss))
    at_home[""] = at_home[""]._replace(ours=XmlKey.of(at_home[""].spks[1], home.psi.private_call))
    calls = [home.call(CONTROLLER), swiss.call(CONTROLLER)]
    lab.wait(1)
    theirs[""] = at_home[""]
    calls.append(swiss.call(CONTROLLER))
    lab.wait(1)
    assert [call.status for call in calls] == [200, 200, 403]
    assert all(info_of(call.responses[-1]).called_party_id for call in calls[:2])
