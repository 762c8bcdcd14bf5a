"""Other GSM-R networks and partner MC systems, each with its own domain, peers and trust."""

import copy

import pytest
from typer.testing import CliRunner

from iwf.base.settings import ConfigError
from iwf.base.side import Side
from iwf.cli import app
from iwf.config import load_config, write_example
from iwf.lab.frmcs import criteria_for
from iwf.lab.gsmr import GsmrNetwork
from iwf.lab.process import free_ports
from iwf.lab.replay import in_memory
from iwf.mcx.dialect import info_of
from iwf.mcx.systems import Systems
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.settings import DigestSettings
from iwf.sip.transport import Hop
from tests.interworking.recovery import nodes
from tests.interworking.rig import (
    CONTROLLER,
    GCREP,
    MCPTT,
    MGCF,
    SWISS_GCREP,
    TUNNEL,
    WEST,
    config,
)
from tests.server.rig import networks, serving, until

SWISS, PARTNER = "mgcf.ch.example", "mcx.ch.example"
SWISS_MGCF, SPARE = ("127.0.1.1", 5070), ("127.0.1.2", 5070)
SWISS_DESK = "sip:04170020001@iwf.rail.example;user=gsmr"
NEIGHBOUR = {
    "domain": SWISS,
    "prefixes": ["041", "+41"],
    "mgcf": ["udp:127.0.1.1:5070"],
    "ip_sm_gw": ["udp:127.0.1.1:5072"],
}
SYSTEM = {
    "domain": PARTNER,
    "other_domains": ["2185"],
    "prefixes": ["041", "+99147"],
    "gcreps": [SWISS_GCREP],
    "mcptt_server": ["udp:127.0.2.1:5080"],
    "mcdata_server": ["udp:127.0.2.1:5082"],
    "psi": {key: f"sip:{key}@as.ch.example" for key in ("private_call", "adhoc_call", "sds")},
}


def borders(neighbour=None, system=None):
    return {
        "gsmr": {"borders": {"ch": NEIGHBOUR | (neighbour or {})}},
        "frmcs": {"borders": {"ch": SYSTEM | (system or {})}},
    }


@pytest.fixture
def lab(make_lab):
    lab = make_lab(**borders())
    lab.swiss, lab.partner = lab.neighbours[SWISS], lab.partners[PARTNER]
    lab.partner.holder_of = lambda alias: f"sip:cab.1@{PARTNER}"
    return lab


def stranger(lab, host):
    network = GsmrNetwork(lab.station(Side.GSMR, "mgcf", Hop("udp", host, 5070)), lab.switches.gsmr)
    network.station.transport.start(network.station.receive)
    lab.neighbours[host] = network
    return network


def test_calls_and_texts_go_to_the_network_that_has_the_number(lab):
    telephone = "sip:+41441234567@iwf.rail.example;user=phone"
    calls = [lab.frmcs.call(called) for called in (SWISS_DESK, telephone, CONTROLLER)]
    texts = [lab.mcdata.send(called, "Grüezi") for called in (SWISS_DESK, CONTROLLER)]
    lab.wait(5)
    assert all(call.up for call in calls) and [len(text.reports) for text in texts] == [2, 2]
    assert [call.invite.uri for call in lab.swiss.incoming] == [
        f"sip:04170020001@{SWISS};user=gsmr",
        f"sip:+41441234567@{SWISS};user=phone",
    ]
    assert len(lab.gsmr.incoming) == len(lab.ip_sm_gw.inbox) == len(lab.gateways[SWISS].inbox) == 1


def test_an_alias_is_resolved_and_called_in_the_partner_system(lab):
    calls = [lab.gsmr.call(number) for number in ("04120123401", "+991471154321", "04320031101")]
    lab.wait(2)
    assert all(call.up for call in calls) and len(lab.frmcs.incoming) == 1
    first, second = (call.invite for call in lab.partner.incoming)
    assert first.uri == second.uri == "sip:private_call@as.ch.example"
    assert info_of(first).called_alias == "sip:1234.Leading%20driver@2185"
    assert info_of(second).called_alias == f"sip:+991471154321@{PARTNER};user=phone"


def test_a_holder_in_another_system_is_called_there(lab):
    lab.frmcs.holder_of = lab.partner.holder_of
    call = lab.gsmr.call("04320031101")
    lab.wait(2)
    assert call.up and lab.partner.incoming and not lab.frmcs.incoming


@pytest.mark.parametrize("format_", ["cpim", "sms"])
def test_a_text_and_its_reports_stay_between_the_two_borders(lab, format_):
    there = lab.gateways[SWISS].send("04120123401", "Halt", "+41441234567", format_=format_)
    back = lab.partner_mcdata[PARTNER].send(SWISS_DESK, "Ja", f"sip:cab.1@{PARTNER}")
    lab.wait(5)
    assert there.reports and len(back.reports) == 2
    assert lab.partner_mcdata[PARTNER].inbox[0].request.uri == "sip:sds@as.ch.example"
    assert not any(to[0] == "127.0.0.1" and to[1] > 5062 for *_, to in lab.packets)


def test_a_rec_and_its_alert_are_raised_and_ended_in_the_gcreps_system(lab):
    swiss, home = lab.swiss.raise_group(TUNNEL), lab.gsmr.raise_group(WEST)
    lab.wait(3)
    (there,), (here,) = lab.partner.groups, lab.frmcs.groups
    assert there.alerting and there.members and "Border-Tunnel" in there.info.criteria
    swiss.end()
    lab.wait(5)
    assert not (there.alerting or there.calling) and here.alerting and home.dispatchers


def test_one_rec_reaches_each_network_through_its_own_mgcf(lab):
    rec = lab.frmcs.raise_rec("West-Junction", "Border-Tunnel")
    rec.alert(SWISS_GCREP)
    rec.invite(SWISS_GCREP)
    lab.wait(3)
    assert [call.number for call in lab.gsmr.group_calls] == [WEST]
    assert [call.number for call in lab.swiss.group_calls] == [TUNNEL]
    assert lab.sent(SWISS_MGCF, "INVITE")[0].uri == f"sip:{TUNNEL}@{SWISS};user=gsmr"
    rec.end()
    lab.wait(5)
    assert lab.swiss.group_calls[0].killed and not lab.partner.groups


def test_a_call_is_rejoined_in_its_own_system_whatever_its_gcrep(lab):
    lab.partner.gcrep = GCREP
    rec = lab.partner.raise_rec("West-Junction")
    lab.wait(3)
    (lost,) = rec.members
    lost.vanish()
    lab.wait(30)
    assert [leg for leg in rec.members if leg is not lost]
    assert not lab.sent(MCPTT, "INVITE") and not lab.sent(MCPTT, "MESSAGE")


@pytest.mark.parametrize(
    ("gcrep", "group", "session", "peers"),
    [
        (SWISS_GCREP, None, None, "mcptt_server.ch"),
        (SWISS_GCREP, "sip:g@groups.mcx.rail.example", None, "mcptt_server"),
        (SWISS_GCREP, "sip:g@unknown.example", "sip:s@127.0.0.1:5080", "mcptt_server"),
        (SWISS_GCREP, "sip:g@iwf.rail.example", "no URI", "mcptt_server.ch"),
        (GCREP, "sip:g@unknown.example", "sip:s@127.0.2.1:6000", "mcptt_server.ch"),
        (GCREP, None, "sip:s@as.ch.example", "mcptt_server.ch"),
    ],
)
def test_a_group_is_placed_by_its_name_its_session_or_its_gcrep(lab, gcrep, group, session, peers):
    systems = Systems(lab.core.endpoints[Side.FRMCS], lab.site.config.settings.frmcs)
    assert systems.adhoc(gcrep, group, session).peer_list == peers


def test_a_border_without_peers_is_reached_through_the_home_network(make_lab):
    alone = {"mcptt_server": [], "mcdata_server": [], "psi": {}, "gcreps": []}
    lab = make_lab(**borders({"mgcf": []}, alone))
    calls = lab.frmcs.call(SWISS_DESK), lab.gsmr.call("+991471154321")
    lab.wait(2)
    assert all(call.up for call in calls) and SWISS in lab.gsmr.incoming[0].invite.uri
    assert lab.frmcs.incoming[0].invite.uri == "sip:private@mcx.rail.example"


def test_a_list_fails_over_within_itself_and_never_to_another(make_lab):
    lab = make_lab(**borders({"mgcf": ["udp:127.0.1.1:5070", "udp:127.0.1.2:5070"]}))
    spare = stranger(lab, SPARE[0])
    lab.cut(SWISS_MGCF)
    call = lab.frmcs.call(SWISS_DESK)
    lab.wait(2)
    assert call.up and spare.incoming
    states = {(p.role, p.state) for p in lab.core.endpoints[Side.GSMR].peers.status()}
    assert {("mgcf.ch", "down"), ("mgcf.ch", "up"), ("mgcf", "unknown")} <= states
    lab.cut(SWISS_MGCF, SPARE)
    call = lab.frmcs.call(SWISS_DESK)
    lab.wait(40)
    assert call.status >= 400 and not lab.sent(MGCF, "INVITE")


def test_a_contact_does_not_lead_a_dialog_across_a_border(lab):
    call = lab.frmcs.call(SWISS_DESK)
    lab.wait(2)
    (session,) = lab.core.endpoints[Side.GSMR].dialogs.values()
    session.dialog.target = "sip:mgcf@127.0.0.1:5070"
    call.hang_up()
    lab.wait(1)
    assert lab.sent(SWISS_MGCF, "BYE") and not lab.sent(MGCF, "BYE")


def test_a_neighbour_cannot_end_another_networks_call(lab):
    call = lab.gsmr.call("+4318820001")
    lab.wait(2)
    dialog = copy.copy(call.session.dialog)
    dialog.endpoint, answers = lab.swiss.station.endpoint, []
    dialog.send("BYE", deliver=answers.append)
    lab.wait(1)
    assert [answer.status for answer in answers] == [403] and lab.frmcs.incoming[0].up


def test_a_border_has_its_own_allowed_hosts_and_its_own_account(make_lab):
    digest = {"peer_username": "sbb", "peer_password": "theirs"}
    lab = make_lab(**borders({"allow": ["127.0.3.0/24"], "digest": digest}))
    allowed, other = stranger(lab, "127.0.3.9"), stranger(lab, "127.0.4.9")
    allowed.station.endpoint.use_digest(DigestSettings(username="sbb", password="theirs"))
    callers = (lab.gsmr, allowed, lab.neighbours[SWISS], other)
    calls = [network.call("+4318820001") for network in callers]
    lab.wait(2)
    assert [call.status for call in calls] == [200, 200, 401, 403]


def test_each_network_is_answered_with_the_credentials_meant_for_it(make_lab):
    tables = borders({"digest": {"username": "abroad", "password": "b"}})
    tables["gsmr"]["digest"] = {"username": "home", "password": "a"}
    lab = make_lab(**tables)
    for network, user, password in (
        (lab.gsmr, "home", "a"),
        (lab.neighbours[SWISS], "abroad", "b"),
    ):
        network.station.endpoint.use_digest(
            DigestSettings(peer_username=user, peer_password=password)
        )
    calls = [lab.frmcs.call(called) for called in (CONTROLLER, SWISS_DESK)]
    lab.wait(2)
    assert [call.status for call in calls] == [200, 200]


def test_recovered_calls_stay_with_their_peers(monkeypatch):
    def with_borders(**own):
        return config(**own | {k: v | own.get(k, {}) for k, v in borders().items()})

    monkeypatch.setattr(nodes, "config", with_borders)
    world = nodes.World(shared=False)
    node, swiss, partner = world.start(), world.neighbours[SWISS], world.partners[PARTNER]
    for network in (swiss, partner):
        station = network.station
        station.endpoint.peers.configure({"iwf": [station.iwf._replace(host=node.host)]})
    call, rec = partner.call(SWISS_DESK), swiss.raise_group(TUNNEL)
    world.wait(3)
    node.kill()
    world.start()
    world.wait(5)
    world.both_hear(call, swiss.incoming[0])
    assert rec.dispatchers and partner.groups[-1].members
    rec.end()
    world.wait(5)
    assert not any(group.alerting or group.calling for group in partner.groups)
    assert not any(to in (MGCF, MCPTT) for *_, to in world.packets)


def test_a_text_goes_to_the_mcdata_id_and_a_call_to_the_mcptt_id(make_lab):
    rows = "mc_id,number,mcdata_id\nsip:a@mcx.rail.example,+4318814711,sip:a@data.rail.example\n"
    lab = make_lab({"subscribers.csv": rows})
    lab.gsmr.call("+4318814711")
    sent = lab.ip_sm_gw.send("+4318814711", "Hello")
    lab.mcdata.send(CONTROLLER, "Back", "sip:a@data.rail.example")
    lab.wait(5)
    assert b"sip:a@mcx.rail.example" in lab.frmcs.incoming[0].invite.body
    assert lab.mcdata.inbox[0].recipient == "sip:a@data.rail.example" and len(sent.reports) == 2
    assert "+4318814711" in lab.ip_sm_gw.inbox[0].sender


def test_an_urgent_call_with_no_priority_is_urgent_in_gsmr(make_lab):
    lab = make_lab()
    criteria = criteria_for("FRMCS_CT_DRIVER2CONTROLLER_URGENT")
    info = McpttInfo("adhoc", CONTROLLER, "sip:cab.4711@mcx.rail.example", criteria=criteria)
    lab.frmcs.invite(lab.frmcs.adhoc_leg("urgent", None), info)
    lab.wait(1)
    assert lab.gsmr.incoming[0].invite.get("Resource-Priority") == "q735.2"


@pytest.mark.parametrize(
    ("neighbour", "system", "cause"),
    [
        ({"domain": "mgcf.rail.example"}, {}, "belongs to domains.gsmr"),
        ({"prefixes": ["031"]}, {}, "031 belongs to gsmr.borders.nl.prefixes"),
        ({"prefixes": ["41"]}, {}, "does not begin an international number"),
        ({"mgcf": ["tls:127.0.1.1:5071"]}, {}, "mgcf.ch has tls:127.0.1.1:5071"),
        ({"digest": {"username": "u", "password_file": "absent"}}, {}, "ch.digest.password_file"),
        ({}, {"other_domains": ["0081"]}, "belongs to the home network"),
        ({}, {"gcreps": ["sip:nobody@iwf.rail.example"]}, "has no row in networks"),
        ({}, {"mcdata_server": []}, "mcdata_server and psi.sds go together"),
    ],
)
def test_a_faulty_border_is_named_with_its_line(tmp_path, neighbour, system, cause):
    with pytest.raises(ConfigError) as caught:
        load_config(write_example(tmp_path, borders(neighbour, system)))
    (problem,) = caught.value.problems
    assert problem.line and cause in problem.cause


def test_check_warns_of_aliases_that_would_miss_their_partner(tmp_path):
    path = write_example(tmp_path, borders(system={"other_domains": []}))
    result = CliRunner().invoke(app, ["check", "--config", str(path)])
    assert result.exit_code == 0 and 'add "2185" to its other_domains' in result.output


def test_a_replay_moves_the_borders_peers_too():
    lists = in_memory(config(**borders())).settings.frmcs.peer_lists()
    assert len(lists) == 4 and {hop.host for hops in lists.values() for hop in hops} == {
        "198.51.100.2"
    }


@pytest.mark.interop
def test_a_server_reaches_and_watches_a_neighbours_own_peers_after_a_reload(tmp_path):
    mgcf, gateway = ([f"udp:127.0.0.1:{port}"] for port in free_ports(2))
    overrides = {
        "gsmr": {"borders": {"nl": {"mgcf": mgcf, "ip_sm_gw": gateway}}},
        "sip": {"heartbeat_peers": "all", "heartbeat_interval": 0.2},
    }
    with serving(tmp_path, overrides) as iwf, networks(iwf.config) as live:
        iwf.edit("iwf.toml", "[gsmr.borders.nl]", "[gsmr.borders.benelux]")
        assert iwf.post("reload").status == 200
        live.play("across-the-border")
        assert live.lab.neighbours["mgcf.nl.rail.example"].incoming and not live.lab.gsmr.incoming
        watched = {("mgcf.benelux", "up"), ("ip_sm_gw.benelux", "up"), ("mgcf", "up")}
        until(lambda: watched <= {(p["role"], p["state"]) for p in iwf.get("peers")})
