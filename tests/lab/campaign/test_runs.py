"""What a campaign does around the verdicts: consent, silence, interruption and its files."""

import io
import re
import subprocess
from dataclasses import replace

from lxml import etree, html

from iwf.lab.campaign import files, page
from iwf.lab.campaign.declaration import Part
from iwf.lab.campaign.purposes import PURPOSES
from tests.lab.campaign.edits import edit, judge_again
from tests.lab.campaign.rig import Rig, not_passed, recorded
from tests.support import judge

EMERGENCY = re.compile(rb"FRMCS_CT_REC|5012345299|q735\.0|101100|alert-ind")


def test_only_the_trials_that_need_consent_send_anything_of_a_rec():
    for part in Part:
        rig = recorded(part)[0]
        guarded = {name for p in PURPOSES.values() if p.emergency for name in p.checks}
        raising = {
            name
            for name, played in rig.played.items()
            for trace in played.traces
            if any(EMERGENCY.search(packet.data) for packet in trace.packets if not packet.media)
        }
        assert raising and raising == guarded & set(rig.played)


def test_without_consent_no_rec_is_raised_and_the_campaign_does_not_pass():
    for part, pattern in ((Part.IWF, "rec"), (Part.MCX, "mcx.*rec*")):
        campaign = Rig(part, timing={"operator": 1}).run(pattern, allow_rec=False)
        assert campaign.packets == [] and campaign.verdict == "inconclusive"
        assert set(not_passed(campaign).values()) == {
            "inconclusive: Not run: it raises a REC, which needs --allow-rec."
        }


def test_an_absent_system_is_given_up_after_two_tries_at_each_reference_point():
    rig = Rig(absent=True, timing={"patience": 1})
    campaign = rig.run()
    assert campaign.verdict == "inconclusive" and len(campaign.traces) == 8
    assert set(campaign.counts) == {"inconclusive", "not applicable"}
    assert "did not answer" in not_passed(campaign)["call.to-frmcs.routed"]


def test_a_system_without_a_table_of_users_is_still_tested_by_another_party():
    rig = Rig(frmcs_parties={"user_number": ""})
    found = not_passed(rig.run("*.to-frmcs.routed", "*.to-frmcs.called-mc-id", "function"))
    assert found == dict.fromkeys(
        ["call.to-frmcs.called-mc-id", "text.to-frmcs.called-mc-id"],
        "not applicable: The declaration has no frmcs_parties.user_number.",
    )


def test_a_campaign_in_which_nothing_applies_does_not_pass():
    campaign = Rig().run("shunting")
    assert campaign.counts == {"not applicable": 1} and campaign.verdict == "inconclusive"


def test_an_interrupted_campaign_ends_the_rec_that_it_raised():
    def interrupt_once_raised(runner):
        if rig.lab.frmcs.groups and rig.lab.frmcs.groups[0].calling:
            runner.interrupt()

    rig = Rig(Part.MCX)
    campaign = rig.run("mcx.rec", meanwhile=interrupt_once_raised)
    (group,) = rig.lab.frmcs.groups
    assert not group.alerting and not group.calling
    assert set(not_passed(campaign).values()) == {"inconclusive: The campaign was interrupted."}


def test_the_user_is_told_of_an_alert_that_could_not_be_cancelled():
    def forget_the_alert(_):
        for group in rig.lab.frmcs.groups:
            group.alerting = not group.members

    rig, told = Rig(Part.MCX), []
    rig.bench.ask = told.append
    assert list(not_passed(rig.run("mcx.rec", meanwhile=forget_the_alert))) == ["mcx.rec.cancelled"]
    assert told == ["The alert's cancellation was not accepted. Make sure that the REC is over."]


def test_a_wrongly_declared_codec_is_not_held_against_the_system():
    rig = Rig(overrides={"frmcs": {"codecs": ["AMR-WB"]}}, frmcs={"codecs": ["PCMA"]})
    found = not_passed(rig.run("call.*.speech", "rec.linked"))
    assert list(found) == ["call.to-frmcs.speech", "call.to-gsmr.speech", "rec.linked"]
    assert all(re.match("inconclusive.*(codecs|take an INVITE)", why) for why in found.values())


def test_the_whole_campaign_leaves_nothing_in_the_iwf():
    rig = recorded(Part.IWF)[0]
    rig.clock.advance(120)
    core = rig.iwf.core
    assert not core.calls and not core.groups.links.all and rig.iwf.media.ports_in_use == 0


def _with_every_verdict():
    """A hostile name stands where the called address should."""
    rig, campaign = recorded(Part.IWF)
    hostile = edit(r"^(MESSAGE sip:)[^@]*", r"\1<img/src=x/onerror=alert(1)>&%00")
    failed = judge_again(rig, PURPOSES["text.to-gsmr.called-fa"], hostile)
    others = [Rig().run("rec.linked", "shunting", allow_rec=False).results, campaign.results[:1]]
    return replace(
        campaign,
        declared=campaign.declared.model_copy(update={"name": "<b>A\x01 & Ö</b>"}),
        results=[failed, *others[0], *others[1]],
        traces=[failed.findings[0].trace, campaign.results[0].findings[0].trace],
    )


def test_junit_and_the_page_have_all_four_verdicts_and_keep_text_as_text():
    campaign = _with_every_verdict()
    xml = files.junit(campaign)
    subprocess.run([judge("xmllint"), "--noout", "-"], input=xml, check=True)
    (suite,) = etree.fromstring(xml)
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == list("4111")
    kinds = {c.get("name"): c.xpath("string((failure|error|skipped)/@type)") for c in suite}
    assert kinds == {
        "text.to-gsmr.called-fa": "fail",
        "shunting.team": "not applicable",
        "rec.linked": "inconclusive",
        "call.to-frmcs.routed": "",
    }
    tree = html.fromstring(page.render(campaign))
    assert tree.xpath("//img|//b|//script") == []
    assert tree.xpath("string(//div[contains(@class,'headline')])").startswith(
        "The system has fail"
    )
    shown = tree.get_element_by_id("text.to-gsmr.called-fa")
    assert "MESSAGE sip:<img/src=x" in shown.xpath("string((.//pre)[2])")
    targets = {f"#{name}" for name in tree.xpath("//@id")}
    assert set(tree.xpath("//a/@href")) <= targets


def test_tshark_reads_the_capture():
    campaign, capture = recorded(Part.MCX)[1], io.BytesIO()
    files.write_capture(campaign, capture)
    command = [judge("tshark"), "-r", "-", "-T", "fields", "-e", "_ws.col.Info"]
    lines = subprocess.run(
        command, input=capture.getvalue(), capture_output=True, check=True
    ).stdout
    sip = [packet for packet in campaign.packets if not packet.media]
    assert len(re.findall(rb"^(?:Request|Status): ", lines, re.MULTILINE)) == len(sip)
    assert b"Floor Request" in lines and b"Floor Release" in lines and b"Malformed" not in lines
