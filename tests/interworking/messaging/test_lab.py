"""The lab's IP-SM-GW and MCData server, around the whole core."""

import pytest

from iwf.config import load_config, write_example
from iwf.lab.scenarios import SCENARIOS
from iwf.lab.virtual import VirtualLab

TEXTS = ["text-from-gsmr", "sms-from-gsmr", "text-from-frmcs", "binary-from-frmcs"]


@pytest.mark.parametrize(
    "overrides",
    [
        {"gsmr": {"message_format": "text"}},
        {"gsmr": {"message_format": "sms"}},
        {"gsmr": {"message_format": "sms", "sms": {"pdu": "deliver"}}},
        {
            "gsmr": {"ip_sm_gw": ["udp:127.0.0.1:5070"]},
            "frmcs": {"mcdata_server": ["udp:127.0.0.1:5080"]},
        },
    ],
    ids=["text", "submit", "deliver", "one port a side"],
)
def test_the_scenarios_pass_in_every_format(tmp_path, overrides):
    lab = VirtualLab(load_config(write_example(tmp_path, overrides)))
    for name in TEXTS:
        lab.run(SCENARIOS[name].script(lab))
    assert (len(lab.mcdata.inbox), len(lab.ip_sm_gw.inbox)) == (2, 1)
    lab.mcdata.refuse = lab.ip_sm_gw.refuse = 480
    there = lab.ip_sm_gw.send("+4318820001", "Hi", format_="text")
    back = lab.mcdata.send("tel:+4317700001", "Hi")
    lab.wait(1)
    assert (there.status, back.status) == (480, 480)
