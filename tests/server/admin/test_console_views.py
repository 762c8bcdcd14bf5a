"""The console in Chromium, at a desk's width and a phone's.

IWF_SCREENSHOTS may name a folder, which then gets a picture of each view.
"""

import os
import zipfile

import pytest
from playwright.sync_api import expect

from iwf.lab.redirection import parties, transfer_request
from tests.cluster.speech import say
from tests.server.admin.browser import open_view
from tests.server.rig import networks, serving, started, until

pytestmark = pytest.mark.interop


def look(page, name):
    """Nothing is cut off at the side, at either width."""
    for width in (390, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        edges = "(elements) => elements.map((each) => each.getBoundingClientRect().right)"
        assert max(page.locator("body *").evaluate_all(edges)) <= width
        if folder := os.environ.get("IWF_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=True)


def test_the_history_finds_a_call_after_a_restart_and_opens_it(page, tmp_path):
    with serving(tmp_path, {"recording": {"kinds": ["rec"]}}) as iwf, networks(iwf.config) as lab:
        for _ in range(26):
            lab.call("0499999")
        lab.do(lab.call().hang_up)
        lab.play("text-from-gsmr")
        vgcs, group = lab.rec()
        say(lab, vgcs, 1)
        until(lambda: len(group.heard) > 16000)
        lab.do(vgcs.end)
        until(lambda: iwf.get("records?kind=rec"))
    with started(iwf.path):
        page.goto(f"{iwf.url}/#history")
        rows = page.locator("#recent .row")
        expect(rows).to_have_count(25)
        expect(rows.filter(has_text="Text")).to_have_count(1)
        page.get_by_role("link", name="Older").click()
        expect(page.locator("#found")).to_contain_text("Records 26 to ")
        page.get_by_role("link", name="Newer").click()
        expect(rows).to_have_count(25)

        search = page.get_by_label("Number, alias, area or ID")
        search.fill("311.Leading driver")
        page.get_by_label("Kind").select_option("private")
        page.get_by_role("button", name="Search").click()
        expect(rows).to_have_count(1)
        expect(rows).to_contain_text("311.Leading driver")
        page.get_by_label("Outcome").select_option("failed")
        page.get_by_role("button", name="Search").click()
        expect(page.locator("#found")).to_have_text("No record matches.")
        page.goto(f"{iwf.url}/#history?outcome=completed")
        expect(rows.first).to_contain_text("REC")
        look(page, "history")

        search.fill("west-junction")
        search.press("Enter")
        expect(rows).to_have_count(1)
        rows.get_by_role("link").click()
        expect(page.locator("#call-name")).to_contain_text("REC from 04321234501 in West-Junction")
        expect(page.locator("#call")).to_contain_text("GSM-R West-Junction → FRMCS")
        expect(page.locator("#timeline")).to_contain_text("floor", ignore_case=True)
        expect(page.locator("#ladder")).to_contain_text("INVITE")
        audio = page.locator("audio")
        until(lambda: audio.evaluate("player => player.duration > 0.5"))
        look(page, "call")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download the evidence").click()
        assert zipfile.ZipFile(download.value.path()).testzip() is None
        page.go_back()
        expect(search).to_have_value("west-junction")


def test_rows_stay_under_the_pointer_and_news_shows_wherever_the_page_is(page, tmp_path):
    with serving(tmp_path, media_ports=400) as iwf, networks(iwf.config) as lab:
        calls = [lab.call() for _ in range(53)]
        page.goto(iwf.url)
        rows = page.locator("#calls .row")
        expect(rows).to_have_count(53)
        row = page.locator(f'[data-key="{rows.nth(40).get_attribute("data-key")}"]')
        release = row.get_by_role("button", name="Release")
        release.hover()
        release.focus()
        place = release.bounding_box()

        for call in calls[:45]:
            lab.do(call.hang_up)
        lab.call()
        lab.rec()
        banner = page.get_by_role("alert")
        expect(banner).to_contain_text("REC in West-Junction")
        expect(row).to_contain_text("ended")
        expect(rows).to_have_count(41 + 8 + 1)
        assert release.bounding_box() == pytest.approx(place, abs=1)
        expect(release).to_be_focused()
        expect(release).to_be_disabled()
        expect(banner).to_be_in_viewport()

        page.get_by_label("Filter").click()
        expect(rows).to_have_count(9)
        page.mouse.wheel(0, 2000)
        iwf.process.kill()
        expect(banner).to_contain_text("No answer from the IWF")
        expect(banner).to_be_in_viewport()


def test_nothing_is_green_while_the_peers_are_down(page, tmp_path):
    sip = {"heartbeat_peers": "all", "heartbeat_interval": 0.2, "t1": 0.1}
    with serving(tmp_path, {"sip": sip}) as iwf:
        page.goto(iwf.url)
        with networks(iwf.config) as lab:
            expect(page.locator("#summary .good")).to_have_text("serving")
            lab.call()
            lab.rec()
            expect(page.locator("#recs .good")).to_have_count(2)
            look(page, "now")
            for station in lab.lab.stations:
                station.endpoint.transport.send = lambda *_: None
            expect(page.locator("#summary .bad")).to_contain_text("peers down")
            expect(page.locator("#recs .good")).to_have_count(0)
            expect(page.get_by_role("alert")).to_contain_text("peers are down")
            look(page, "down")


def test_a_peer_without_heartbeats_is_not_called_up_and_a_transfer_shows(page, tmp_path):
    with serving(tmp_path) as iwf, networks(iwf.config) as lab:
        page.goto(iwf.url)
        expect(page.locator("#peers")).to_contain_text("no contact yet")
        lab.call()
        peer = page.locator(".peer", has_text="mcptt_server")
        expect(peer).to_contain_text("not monitored")
        expect(peer).to_contain_text("last contact 20")
        shown = page.locator("#calls .parties")
        expect(shown).to_contain_text("311.Leading driver")
        request = transfer_request(
            *parties(lab.lab.frmcs.incoming[-1]), "sip:desk@mcx.rail.example"
        )
        lab.do(lab.lab.frmcs.send_message, request)
        expect(shown).to_contain_text("desk@mcx.rail.example")
        open_view(page, "Server")
        look(page, "server")
