"""The console's view of the tables, in Chromium. IWF_SCREENSHOTS names a folder for pictures."""

import os

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from iwf.cli import app
from tests.server.admin.browser import open_view
from tests.server.admin.test_tables import called, patch
from tests.server.rig import TOKEN, serving
from tests.server.tables.nodes import area, user

MARKUP = "<img src=x onerror=document.title='run'>"

pytestmark = pytest.mark.interop


def sign_in(page, iwf, name, role):
    words = ["accounts", "add", name, "--role", role, "--config", str(iwf.path)]
    page.get_by_label("token").fill(CliRunner().invoke(app, words).stdout.strip())
    page.keyboard.press("Enter")
    expect(page.locator("#person")).to_contain_text(name)


def fits(page, name):
    for width in (390, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        if folder := os.environ.get("IWF_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=name != "dialog")


def test_a_planner_moves_searches_and_restores(page, tmp_path):
    with serving(tmp_path, {"admin": {"token": TOKEN}}) as iwf:
        page.goto(f"{iwf.url}/#tables")
        sign_in(page, iwf, "planning", "provisioner")
        move, preview = page.locator("#move"), page.locator("#move-preview")
        status, dialog = page.get_by_role("status"), page.get_by_role("dialog")
        move.get_by_label("Train number").fill("4711")
        move.get_by_label("New home").select_option("GSM-R")
        move.get_by_label("Why").fill(MARKUP)
        page.keyboard.press("Enter")
        expect(preview).to_contain_text("043204711xxFRMCS as fa → not in FRMCS (404)")
        assert called(iwf, "04320471101") != 404

        users = [user(f"u{n}", f"+43188300{n:02}") for n in range(30)]
        patch(iwf, {"put": {"subscribers": users, "areas": [area("20001", "East")]}})
        preview.get_by_role("button", name="Make the move").click()
        expect(status).to_contain_text("somebody has changed the tables since the preview")
        move.get_by_role("button", name="Preview").click()
        preview.get_by_role("button", name="Make the move").click()
        expect(page.locator("#versions")).to_contain_text(f"planning: {MARKUP}")
        assert called(iwf, "04320471101") == 404

        move.get_by_label("What").select_option("A user")
        move.get_by_label("New home").select_option("FRMCS")
        move.get_by_label("Telephone number").fill("+43 177 00001")
        move.get_by_role("button", name="Preview").click()
        expect(preview).to_contain_text("give the user's MC service ID")
        move.get_by_label("MC service ID").fill("sip:desk.3@mcx.rail.example")
        move.get_by_label("Start").fill("2099-03-01T01:30")
        move.get_by_label("Why").fill("Desk 3 is rebuilt")
        move.get_by_role("button", name="Preview").click()
        preview.get_by_role("button", name="Schedule the move").click()
        expect(page.locator("#scheduled")).to_contain_text("2099-03-01 01:30:00")
        move.get_by_label("Start").fill("")
        move.get_by_role("button", name="Preview").click()
        expect(preview).to_contain_text("→ sip:desk.3@mcx.rail.example")
        page.get_by_role("group", name="Version 3").get_by_role("button", name="rows").click()
        expect(page.locator("#versions")).to_contain_text("Addedroutes: 043204711xx, gsmr")
        fits(page, "tables")
        page.get_by_role("button", name="Cancel it").click()
        dialog.get_by_role("button", name="Cancel the change").click()
        expect(page.locator("#scheduled")).to_have_text("None.")

        page.get_by_label("Part of any cell").fill("+4318830")
        page.keyboard.press("Enter")
        expect(page.locator("#rows table")).to_have_count(1)
        page.get_by_role("link", name="All in subscribers").click()
        page.get_by_role("link", name="Next").click()
        expect(page.locator("#rows")).to_contain_text("rows 26 to 30 of 30")

        page.get_by_role("group", name="Version 1").get_by_role("button", name="Restore").click()
        expect(dialog).to_contain_text("REC areas that vanish: 1")
        fits(page, "dialog")
        dialog.get_by_role("button", name="Restore version 1").click()
        expect(page.locator("#rows-found")).to_have_text("No row matches. Version 4 is in force.")

        open_view(page, "Server")
        expect(page.locator("#controls button")).to_have_text(["Reload"])
        iwf.edit("areas.csv", "West-Yard", "West-Depot")
        page.get_by_role("button", name="Reload").click()
        dialog.get_by_label("Why").fill("Renamed")
        dialog.get_by_role("button", name="Reload all the same").click()
        expect(status).to_contain_text("Reloaded")

        page.get_by_role("button", name="Sign out").click()
        sign_in(page, iwf, "watcher", "viewer")
        open_view(page, "Tables")
        expect(page.locator("#versions")).to_contain_text("planning: Renamed")
        expect(move).to_be_hidden()
        expect(page.get_by_role("button", name="Restore")).to_have_count(0)
        page.get_by_role("button", name="Sign out").click()
        sign_in(page, iwf, "prometheus", "metrics")
        expect(page.get_by_role("alert")).to_contain_text("The console cannot be shown")
