"""What tshark and `iwf inspect` make of a secured system's traffic."""

import json
import time

import pytest

from iwf.keys.derive import Purpose
from iwf.lab.scenarios import SCENARIOS
from iwf.server.observe.secrets import without_secrets
from tests.interworking.rig import DESK, MCPTT, WORDS, Rig
from tests.judges.tshark import Capture
from tests.keys import world
from tests.keys.test_commands import iwf
from tests.mcx.secured.rig import SecuredRig

pytestmark = pytest.mark.interop


def test_tshark_dissects_our_i_message(tmp_path):
    lab = Rig(security=world.security())
    opened = world.answer_protected(lab.frmcs)
    lab.gsmr.call(DESK)
    lab.wait(1)
    packets = [packet for packet in lab.packets if packet[3] == MCPTT]
    capture = Capture.of(tmp_path, packets, "-d", f"udp.port=={MCPTT[1]},sip")
    fields = "type prf_func csb_id t.ntp rand.data id.role sp.encr_alg sakke.idscheme sakke.len"
    names = [f"mikey.{name}" for name in (*fields.split(), "sign.type", "sign.len")]
    [row] = capture.rows("mikey", *names)
    key = opened[0].key
    stamp = row.pop("mikey.t.ntp")
    assert time.strftime("%b %d, %Y %H:%M:%S", time.gmtime(1_800_000_000)) in stamp
    expected = ["26", "1", f"{key.key_id:#010x}", key.rand.hex(), "8|9|6|7", "6", "2", "273"]
    assert list(row.values()) == [*expected, "2", "129"]
    assert capture.rows("_ws.malformed", "frame.number") == []


def inspected(capture, *options):
    result = iwf("inspect", capture.path, "--json", *options)
    assert result.exit_code == 0, result.exception
    return result.stdout, json.loads(result.stdout)


def test_inspect_explains_without_keys_and_decrypts_with_them(tmp_path):
    lab = Rig(security=world.security())
    key, data = world.message(1_800_000_000)
    caller = world.call(lab.frmcs, key, data)
    lab.wait(1)
    for leg in (caller, lab.gsmr.incoming[-1]):
        leg.terminal.say(WORDS)
    lab.wait(1.5)
    capture = Capture.of(tmp_path, lab.packets)
    text, _ = inspected(capture, "--wav", tmp_path / "closed")
    assert f"{key.key_id:08x}" in text and "PCK" in text and '"opened"' not in text
    text, _ = inspected(capture, "--wav", tmp_path / "open", "--config", lab.site.config.path)
    assert '"opened"' in text and key.secret.hex() not in text
    assert [len(list((tmp_path / name).glob("*.wav"))) for name in ("closed", "open")] == [2, 4]

    world.kms().write(tmp_path / "keys")
    text, _ = inspected(capture, "--keys", tmp_path / "keys")
    assert '"valid"' in text and "not opened: we hold no certificate of KMS kms.gsmr" in text
    blanked = [(when, without_secrets(data), *ends) for when, data, *ends in lab.packets]
    assert "blanked" in inspected(Capture.of(tmp_path, blanked))[0]


def test_inspect_lays_a_secured_rec_and_text_open_with_the_configuration(tmp_path):
    lab = SecuredRig()
    lab.wait(1)
    lab.give_voices(recorded=False)
    for name in ("rec-from-gsmr", "text-from-frmcs"):
        lab.run(SCENARIOS[name].script(lab))
    capture = Capture.of(tmp_path, lab.packets)
    closed, before = inspected(capture, "--wav", tmp_path / "closed")
    text, after = inspected(capture, "--wav", tmp_path / "open", "--config", lab.site.config.path)
    for words in ("opened with the SPK", "Floor Granted", "decrypted", "GMK-ID"):
        assert words in text and words not in closed
    assert len(list((tmp_path / "open").iterdir())) == len(after["streams"])
    assert len(list((tmp_path / "closed").iterdir())) < len(before["streams"])
    assert after["findings"] == before["findings"] == []
    for each in lab.security.groups:
        assert each.key.purpose is Purpose.GMK and each.key.secret.hex() not in text
