import pytest
from lxml import html
from playwright.sync_api import expect, sync_playwright

from tests.capture.test_decoding import CALLER, text
from tests.capture.tools import CAPTURES, A, B, edit, written
from tests.support import judge


@pytest.fixture
def failing_report(replay, config, tmp_path):
    edit(config.with_name("areas.csv"), "West-Junction", "West-Bridge")
    result = replay(CAPTURES / "rec-from-gsmr.pcapng", "--report", path := tmp_path / "report.html")
    assert result.exit_code == 1
    return path


def test_the_report_points_at_the_difference_and_its_rule(failing_report):
    page = html.parse(failing_report).getroot()
    first = page.xpath("//*[@id='differences']//tbody/tr")[0]
    assert [cell.text_content() for cell in first][2:] == [
        "Areas in the MESSAGE",
        "West-Junction",
        "West-Bridge",
    ]
    for link in first.xpath(".//a"):
        rung = page.get_element_by_id(link.get("href")[1:]).getparent()
        assert "marked" in rung.classes and link.text in rung[0].text_content()
    assert (
        "area 12345 of network 043 is West-Bridge in areas"
        in page.get_element_by_id("identities").text_content()
    )
    assert {value[:5] for value in page.xpath("//@src")} == {"data:"}
    assert {value[0] for value in page.xpath("//@href")} == {"#"}


def test_the_report_says_what_placed_a_rec(replay, tmp_path):
    replay(CAPTURES / "rec-by-location.pcapng", "--report", path := tmp_path / "report.html")
    identities = html.parse(path).getroot().get_element_by_id("identities").text_content()
    assert "It is placed by the initiator's location." in identities


def test_text_from_a_capture_stays_text(replay, tmp_path):
    hostile = "</pre><script>alert(1)</script>\"'><img src=x>"
    message = text("text/plain", hostile.encode()).replace(
        CALLER.encode(), CALLER.encode() + b"\r\nPrivacy: <img>"
    )
    (capture := tmp_path / "<img>.pcapng").write_bytes(written([(0, message, A, B)]))
    replay(capture, "--report", path := tmp_path / "report.html")
    page = html.parse(path).getroot()
    assert page.xpath("//script | //img") == []
    assert hostile in page.xpath("//dd/text()")


# The share of each label of the time axis that is in sight.
LABELS_SHOWN = """axis => [...axis.children].map(tick => {
    const range = document.createRange();
    range.selectNodeContents(tick);
    const text = range.getBoundingClientRect(), box = axis.getBoundingClientRect();
    if (text.top >= box.bottom) return 0;
    return Math.min(1, (box.right - text.left) / text.width);
})"""


@pytest.mark.interop
def test_the_report_in_chromium(failing_report):
    asked, complaints = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=judge("chromium"))
        page = browser.new_page()
        page.on("request", lambda request: asked.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(failing_report.as_uri())
        expect(page.locator(".decoded:visible, .routine:visible")).to_have_count(0)
        expect(page.locator(".timeline .bar:visible", has_text="desk.1")).to_have_count(1)

        *others, last = page.locator(".axis").first.evaluate(LABELS_SHOWN)
        assert set(others) == {1} and last in (0, 1)

        page.locator(".rung summary").first.click()
        expect(page.locator(".decoded:visible")).to_contain_text("of train 12345")
        page.get_by_text("Show acknowledgements").first.click()
        expect(page.locator(".routine").first).to_be_visible()
        page.locator("a[href^='#recorded']").first.click()  # into the view that is still closed
        expect(page.locator(":target .remark")).to_be_visible()

        player = page.locator("audio").first
        player.evaluate("audio => (audio.muted = true, audio.play())")
        expect(player).to_have_js_property("ended", True, timeout=30_000)
        assert player.evaluate("audio => audio.duration") == pytest.approx(1, abs=0.3)
        page.set_viewport_size({"width": 420, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        browser.close()
    assert [url for url in asked if not url.startswith("data:")] == [failing_report.as_uri()]
    assert complaints == []
