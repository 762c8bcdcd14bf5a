import pytest

from iwf.base.settings import ConfigError
from tests.interworking.rig import config

HEADER = "call_type,group_id,frmcs_call_type,emlpp,mc_group,gsmr_area,gsmr_network,mc_session_type"
SHUNTING = "50,599,SHUNT,0"


def mapper_of(*rows):
    return config({"groups.csv": "\n".join([HEADER, *rows])}).mapper


def test_one_group_id_has_an_mc_group_in_each_area():
    mapper = mapper_of(
        SHUNTING,
        "50,560,,3,sip:a@mcx.example,12345",
        "50,560,,2,sip:b@mcx.example,12346,,Chat",
        "50,560,,3,sip:a@mcx.example,200,41,pre-arranged",
    )
    assert [(m.call.number, m.group.uri[4], m.group.is_chat) for m in mapper.members] == [
        ("0435012345560", "a", False),
        ("0435012346560", "b", True),
        ("0415000200560", "a", False),
    ]
    assert mapper.group_emlpp(mapper.members[1].call) == 2
    assert mapper.frmcs_call_type(mapper.group_call("0435099999560")) is None


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["50,560,,3,sip:a@x.example"], "gsmr_area is empty"),
        (["50,560,,3,workers,12345"], "is not a SIP URI"),
        (["50,560,,3,sip:a@x.example,12345,049"], "network 049 has no row"),
        (["50,560,,3,sip:a@x.example,12345,,open"], "is not one of prearranged, chat"),
        (["50,560,X,3,sip:a@x.example,12345"], "both an mc_group and an frmcs_call_type"),
        (["50,299,,0,sip:a@x.example,12345"], "is a REC"),
        (["50,560,X,3,,12345"], "gsmr_area is only for a row with an mc_group"),
        (["50,560,X,3", "50,560,,3,sip:a@x.example,12345"], "either for ad hoc calls or"),
        (["50,560,,3,sip:a@x.example,12345", "50,561,,3,sip:a@X.example,12345"], "in network 043"),
        (["50,560,,3,sip:a@x.example,12345", "50,560,,3,sip:b@x.example,12345"], "in area 12345"),
    ],
)
def test_a_bad_row_is_named(rows, cause):
    with pytest.raises(ConfigError) as raised:
        mapper_of(*rows)
    (problem,) = raised.value.problems
    assert problem.line == len(rows) + 1 and cause in str(problem)


@pytest.mark.parametrize(
    ("rows", "warned"),
    [
        (["50,299,FRMCS_CT_REC,0"], True),
        (["50,599,FRMCS_CT_REC,0"], True),
        (["50,299,SHUNT,0", SHUNTING], True),
        (["50,299,FRMCS_CT_REC,0", SHUNTING], False),
    ],
)
def test_the_operator_is_told_how_to_keep_shunting_apart(rows, warned):
    notes = mapper_of(*rows).notes
    assert (
        any("warning" in note and "50,599,<that call type>,0" in note for note in notes) is warned
    )
    assert warned or not notes
