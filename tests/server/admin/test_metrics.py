"""Prometheus takes any fall of a counter for a restart, and counts its whole value again."""

import pytest

from iwf.lab import live
from iwf.lab.speech import synthetic
from tests.server.rig import networks, serving, until

LOST = 'iwf_rtp_packets_total{fate="lost"}'


@pytest.mark.interop
def test_the_count_of_lost_packets_does_not_fall_when_one_comes_late(tmp_path, monkeypatch):
    send, speech = live._TappedSocket.send, []

    def withholding(socket, data, destination):
        is_rtp = data[1] not in range(192, 224)
        if is_rtp:
            speech.append((socket, data, destination))
        if not is_rtp or len(speech) != 10:
            send(socket, data, destination)

    monkeypatch.setattr(live._TappedSocket, "send", withholding)
    with serving(tmp_path) as iwf, networks(iwf.config, media_tap=lambda *_: None) as lab:
        call = lab.call()
        lab.do(call.terminal.say, synthetic(0.4))
        until(lambda: not call.terminal.speaking)
        until(lambda: iwf.metric(LOST) == 1)
        lab.do(send, *speech[9])
        lab.do(call.terminal.say, synthetic(0.1))
        until(lambda: not call.terminal.speaking)
        lab.do(call.hang_up)
        legs = until(lambda: iwf.get("records"))[0]["legs"]
        assert [leg["packets_lost"] for leg in legs] == [0, 0]
        assert iwf.metric(LOST) == 1
