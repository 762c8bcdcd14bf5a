import contextlib
import functools
import http.server
import threading

import pytest
from playwright.sync_api import expect

from tests.server.admin.browser import open_view
from tests.server.rig import TOKEN, networks, serving, until

MARKUP = "<img src=x onerror=document.title='run'>"


pytestmark = pytest.mark.interop


def test_an_operator_at_work(page, tmp_path):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with serving(tmp_path, {"admin": {"token": TOKEN}}) as iwf, networks(iwf.config) as lab:
        page.goto(iwf.url)
        page.get_by_label("Admin token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_have_text("The token was not accepted.")
        page.get_by_label("Admin token").fill(TOKEN)
        page.keyboard.press("Enter")

        call = lab.call()
        vgcs, group = lab.rec()
        lab.do(group.floor.take, MARKUP)
        rec = page.locator("main section").first
        expect(rec).to_contain_text("REC in West-Junction")
        expect(rec).to_contain_text(f"Talking in FRMCS: {MARKUP}")
        expect(page).to_have_title("1 REC · IWF console")
        expect(page.locator("#peers")).to_contain_text("mcptt_server")
        rec.get_by_role("link", name="Open").click()
        expect(page.locator("#call-name")).to_contain_text("REC from 04321234501 in West-Junction")
        page.locator("#ladder summary").first.click()
        expect(page.locator("#ladder pre").first).to_contain_text("Resource-Priority: q735.0")
        page.wait_for_timeout(700)
        expect(page.locator("#ladder pre").first).to_be_visible()  # refreshes leave it open

        open_view(page, "Server")
        page.get_by_label("Called address").fill("04320031101")
        page.keyboard.press("Enter")
        expect(page.locator("#mapped")).to_contain_text("sip:311.Leading%20driver@0081")

        open_view(page, "Now")
        dialog = page.get_by_role("dialog")
        rec.get_by_role("button", name="End for everyone").click()
        expect(dialog).to_contain_text("cancels the emergency alert")
        page.keyboard.press("Enter")  # the default is to cancel
        page.get_by_role("button", name="Release").click()
        dialog.get_by_role("button", name="Release the call").click()
        until(lambda: page.wait_for_timeout(10) or call.over)
        assert vgcs.dispatchers

        rec.get_by_role("button", name="Take the IWF out").click()
        expect(dialog).to_contain_text("a dead leg")
        expect(dialog).to_contain_text("The emergency alert stands")
        dialog.get_by_role("button", name="Take the IWF out").click()
        expect(page.locator("#left")).to_contain_text("taken out of the REC in West-Junction")
        assert not vgcs.over and group.alerting
        rec.get_by_role("button", name="Rejoin").click()
        dialog.get_by_role("button", name="Rejoin").click()
        until(lambda: page.wait_for_timeout(10) or vgcs.dispatchers)

        open_view(page, "History")
        expect(page.locator("#recent")).to_contain_text("released by the operator")
        open_view(page, "Server")
        iwf.edit("routes.csv", "+43188,frmcs", "+43188,<b>")
        page.get_by_role("button", name="Reload").click()
        expect(page.get_by_role("status")).to_contain_text("routes.csv:2")
        expect(page.get_by_role("alert")).to_contain_text("Alarm, reload")
    expect(page.get_by_role("alert")).to_contain_text("No answer from the IWF")
    assert [url for url in requests if not url.startswith(f"{iwf.url}/")] == []


@contextlib.contextmanager
def another_site(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server.server_port
        server.shutdown()


def test_another_page_in_the_same_browser_gets_nothing(page, tmp_path):
    with serving(tmp_path / "iwf") as iwf, another_site(tmp_path) as port:
        (tmp_path / "index.html").write_text(
            f'<form method=post action="{iwf.url}/api/v1/drain"><button>Drain</button></form>'
            f'<a href="{iwf.url}/">Console</a><iframe src="{iwf.url}/"></iframe>'
        )
        for host in ("127.0.0.1", "elsewhere.test"):
            page.goto(f"http://{host}:{port}/")
            assert page.frames[1].locator("#summary").count() == 0
            script = "([url, options]) => fetch(url, options).then((r) => r.text(), () => '')"
            for path, options in (("calls", {}), ("drain", {"method": "POST", "mode": "no-cors"})):
                assert page.evaluate(script, [f"{iwf.url}/api/v1/{path}", options]) == ""
            with page.expect_response("**/drain") as response:
                page.get_by_role("button").click()
            assert response.value.status == 403
        assert page.goto(iwf.url.replace("127.0.0.1", "rebound.test")).status == 403
        page.goto(f"http://elsewhere.test:{port}/")
        page.get_by_role("link").click()
        expect(page.locator("#summary")).to_contain_text("serving")
