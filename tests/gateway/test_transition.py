"""The change of domain, for each type of application (OB 7.1.3, 7.1.4)."""

import pytest

from iwf.gateway.world import ApiError
from iwf.lab.gateway.example import RBC, TRAIN
from tests.gateway.rig import OBA, TSA, App, add_user, fsd, packet

HOME, ABROAD = "00101", "00102"


def move(rig, plmn, seconds=1):
    """Returns what the train's application heard, with only the name of a closure."""
    rig.train.gateway.core.transition(plmn)
    rig.wait(seconds)
    rig.rbc.heard()
    return ["closure" if "sessionClosure" in event else event for event in rig.train.heard()]


def places(rig):
    return rig.users() - {(RBC, "home")}


def dual(tables):
    tables["onboard"]["applications"][TRAIN]["secondary_user"] = add_user(tables, "spare")


@pytest.mark.parametrize("kind", ["I", "III"])
def test_types_i_and_iii_release_and_register_anew(make_rig, kind):
    rig = make_rig(type=kind).bound()
    assert move(rig, ABROAD) == [fsd(True, True)] and places(rig) == {(TRAIN, "abroad")}
    rig.train.call(rig.rbc)
    assert rig.sip("INVITE sip:mcdata@abroad.example")
    assert move(rig, HOME) == ["closure", fsd(True, True)] and places(rig) == {(TRAIN, "home")}
    assert move(rig, HOME) == [] == rig.rbc.sessions()


def test_failure_is_told_after_the_retries_and_success_later(rig, logs):
    rig.fault(silent=["abroad"])
    assert move(rig, ABROAD, 37) == []
    rig.wait(2)  # four attempts of 8 s, 2 s apart
    assert rig.train.heard() == [fsd(False, True)] and places(rig) == set()
    assert sum(entry["event"] == "MC user not ready" for entry in logs) == 4
    rig.fault()
    rig.wait(10)
    assert rig.train.heard() == [fsd(True)]


def test_a_second_mc_user_makes_before_it_breaks(make_rig):
    rig = make_rig(dual).bound()
    for plmn, before, after in (
        (ABROAD, (TRAIN, "home"), ("spare", "abroad")),
        (HOME, ("spare", "abroad"), (TRAIN, "home")),
    ):
        old, _, viob, vits = rig.train.call(rig.rbc)
        assert move(rig, plmn) == [fsd(True, True)] and places(rig) == {before, after}
        new = rig.train.call(rig.rbc)[0]
        assert rig.sip("INVITE sip:mcdata")[-1].from_.uri == f"sip:{after[0]}@home.example"
        rig.train.send(packet(OBA, viob))
        assert rig.rbc.received() == [packet(vits, TSA)]
        rig.train.ask("DELETE", f"/sessions/{{d}}/{old}")
        assert places(rig) == {after} and rig.train.sessions() == [new]
        rig.train.ask("DELETE", f"/sessions/{{d}}/{new}")
        rig.rbc.heard()


def test_if_the_second_user_fails_the_first_keeps_its_session_and_then_moves(make_rig):
    rig = make_rig(lambda t: dual(t) or t["domain"]["users"].pop("spare")).bound()
    session = rig.train.call(rig.rbc)[0]
    assert move(rig, ABROAD, 60) == [fsd(False, True)] and rig.train.sessions() == [session]
    rig.train.ask("DELETE", f"/sessions/{{d}}/{session}")
    assert rig.train.heard() == [fsd(True, True)] and places(rig) == {(TRAIN, "abroad")}


def test_type_ii_is_served_only_in_its_domains(make_rig):
    rig = make_rig(type="II", domains=["home"]).bound()
    rig.train.call(rig.rbc)
    assert move(rig, ABROAD) == ["closure", fsd(False, True)] and places(rig) == set()
    rig.train.open()
    assert "no service domain" in rig.train.outcome()[2]
    assert move(rig, HOME) == [fsd(True, True)] and rig.train.call(rig.rbc)


def test_type_iv_stays_at_home_and_recovers_its_session(make_rig):
    rig = make_rig(type="IV").bound()
    _, _, viob, vits = rig.train.call(rig.rbc)
    invites = len(rig.sip("INVITE"))
    assert move(rig, ABROAD) == [] and places(rig) == {(TRAIN, "home")}
    assert (move(rig, None), move(rig, HOME)) == ([fsd(False, True)], [fsd(True, True)])
    assert len(rig.sip("INVITE")) == invites + 2
    rig.train.send(packet(OBA, viob))
    assert rig.rbc.received() == [packet(vits, TSA)]


def test_arriving_from_gsmr_and_leaving_again(make_rig):
    rig = make_rig(lambda tables: tables["onboard"].update(transport={"start": ""}))
    radio = App(rig, "onboard", "cab-radio", OBA).bind()
    rig.rbc.bind()
    assert rig.train.bind().heard() == [fsd(False)] and places(rig) == set()
    assert (move(rig, ABROAD), move(rig, None)) == ([fsd(True, True)], [fsd(False, True)])
    assert [event["ftdAvlNotif"] for event in radio.heard()] == [
        {"ftdAVL": False, "nwTransition": False},
        {"ftdAVL": True, "nwTransition": True, "FrmcsDomain": ABROAD},
        {"ftdAVL": False, "nwTransition": True},
    ]


def test_nothing_moves_until_the_radio_has_attached(rig, logs):
    rig.out_of_reach.add(ABROAD)
    rig.train.call(rig.rbc)
    assert move(rig, ABROAD, 5) == [] and "no signal" in [entry.get("why") for entry in logs]
    rig.out_of_reach.clear()
    rig.wait(3)
    assert rig.train.heard()[-1] == fsd(True, True)
    for app, plmn in ((rig.train, "99999"), (rig.rbc, HOME)):
        with pytest.raises(ApiError):
            app.gateway.core.transition(plmn)
