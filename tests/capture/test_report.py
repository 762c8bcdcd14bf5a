import json
import random
import re
import subprocess
import wave
from urllib.parse import unquote

import pytest
from lxml import html
from playwright.sync_api import expect
from typer.testing import CliRunner

from iwf.capture.replay.roles import Named
from iwf.capture.replay.transcript import Transcript
from iwf.capture.report import page as report_page
from iwf.capture.report import section, write_capture_report
from iwf.cli import app
from iwf.config import load_config, write_example
from iwf.lab.replay import report_on
from tests.capture import stories
from tests.capture.test_decoding import CALLER, text
from tests.capture.tools import CAPTURES, A, B, edit, rewritten, rtp, sip, traffic_of, written
from tests.server.admin.browser import chromium
from tests.support import judge, shared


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


def inspect(capture, tmp_path, *options):
    """The report of `iwf inspect`, and what the command printed."""
    command = ["inspect", str(capture), "--report", str(path := tmp_path / "r.html"), *options]
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return html.parse(path).getroot(), result


def texts(page, kind):
    return [" ".join(element.text_content().split()) for element in page.find_class(kind)]


def targets(page, section):
    links = page.get_element_by_id(section).xpath(".//a/@href")
    return [page.get_element_by_id(link[1:]) for link in links]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """The report on a good REC, a refused one, and a group call with a contested floor."""
    folder = tmp_path_factory.mktemp("mixed")
    config, scenes = write_example(folder / "etc"), []
    with stories.recording(capture := folder / "mixed.pcapng", config) as lab:
        for story in (stories.rec, stories.refused_rec, stories.contest):
            scenes.append((lab.clock.wall(), f"Trying {story.__name__}"))
            story(lab)
    report_on(capture, load_config(config), path := folder / "mixed.html", scenes)
    return path


def test_the_report_begins_with_what_was_not_heard(mixed):
    page = html.parse(mixed).getroot()
    (verdict,) = page.find_class("verdict")
    assert "bad" in verdict.classes and verdict.text.startswith("1 REC did not get through")
    rows = [row.text_content() for row in page.xpath("//*[@id='calls']//tbody/tr")]
    assert re.match(
        "2. REC from GSM-R in West-JunctionTrying refused_rec.*Not heard FRMCS refused it 3 times",
        rows[0],
    )
    assert "Partly heard" in rows[1] and "Heard The speech" in rows[2]
    for call in targets(page, "calls"):
        assert all(
            call.find_class(kind) for kind in ("ladder", "identities", "timeline", "players")
        )
    ids = page.xpath("//@id")
    assert len(ids) == len(set(ids))


def test_agreement_with_a_failed_call_is_no_success(replay, config, tmp_path):
    with stories.recording(capture := tmp_path / "refused.pcapng", config) as lab:
        stories.refused_rec(lab)
    result = replay(capture, "--report", path := tmp_path / "r.html")
    assert "REC from GSM-R in West-Junction: Not heard. FRMCS refused" in result.stdout
    page = html.parse(path).getroot()
    assert texts(page, "verdict")[0].startswith("REC from GSM-R in West-Junction: not heard.")
    assert texts(page, "agreement")[0].startswith("Replay: The replay agrees with the recorded")
    assert not page.find_class("good")


def test_failures_stand_out_in_the_ladder_and_an_echo_is_explained(mixed):
    refused, _, good = targets(html.parse(mixed).getroot(), "calls")
    failed = [rung[0].text_content() for rung in refused.find_class("failed")]
    assert len(failed) == 3 and all("✕ 503" in line for line in failed)
    assert not good.find_class("failed")
    assert "486 Busy Here echo: the IWF is in this call already" in texts(good, "arrow")


def test_the_floor_chart_has_a_lane_for_each_talker_and_shows_setbacks(mixed):
    call = targets(html.parse(mixed).getroot(), "calls")[1]
    lanes = {name.text: name.getnext() for name in call.find_class("name")}
    own = {bar.text for bar in lanes["FRMCS: floor of the IWF"]}
    assert {"granted", "revoked", "queued", "denied"} <= own
    assert [bar.text for bar in lanes["FRMCS: floor of desk.1"]] == ["desk.1"]
    assert "revoked (pre-empted)" in texts(call, "setbacks")[0]


def test_findings_that_rest_on_a_guess_are_listed_as_such(replay, tmp_path):
    replay(shared("captures/heplify_sip_ipv4_tcp.pcap"), "--report", path := tmp_path / "r.html")
    page = html.parse(path).getroot()
    findings = page.get_element_by_id("findings").text_content()
    assert len(targets(page, "findings")) == findings.count("(side assumed)") == 2
    assert "7 against the GSM-R profile" in findings and "were taken for GSM-R" in findings


def test_retransmissions_and_hops_are_counted(tmp_path):
    def noisy(captured):
        if not (captured.data.startswith(b"INVITE") and captured.source[0] == "192.0.2.2"):
            return [captured]
        via = b"\nVia: SIP/2.0/UDP far;branch=z9hG4bKfar\r\nCSeq"
        near = captured._replace(data=captured.data.replace(b"\nCSeq", via))
        return [
            captured._replace(source=("192.0.2.77", 5060), destination=near.source),
            *[near] * 3,
        ]

    page, _ = inspect(rewritten("private-from-gsmr", tmp_path / "noisy.pcapng", noisy), tmp_path)
    assert texts(page, "arrow")[0].endswith("sent 3 timesand 1 more hop")
    assert "also 2 retransmissions and 1 message on a proxy's other hops" in page.text_content()


def test_every_finding_links_to_its_packet(replay, tmp_path):
    def damaged(captured):
        if b"MCPT" in captured.data and captured.data[0] & 15 == 2:
            return [captured._replace(data=captured.data[:-4])]
        if captured.data.startswith(b"BYE"):
            stray = sip("BYE sip:x SIP/2.0").replace(b"Max-Forwards: 70\r\n", b"")
            broken = captured.data.replace(b"CSeq: ", b"CSeq: x")
            return [captured, captured._replace(data=broken), captured._replace(data=stray)]
        return [captured]

    capture = rewritten("prearranged-from-frmcs", tmp_path / "bad.pcapng", damaged)
    replay(capture, "--report", path := tmp_path / "r.html")
    page = html.parse(path).getroot()
    shown = [target.text_content() for target in targets(page, "findings")]
    assert len(shown) == len(page.xpath("//*[@id='findings']//tbody/tr"))
    assert all(
        any(part in each for each in shown) for part in ("CSeq: x", "4d 43 50 54", "BYE sip:x")
    )


def test_inspect_reports_on_rtp_alone_and_lists_as_ever(tmp_path):
    packets = [(n / 50, rtp(n, 160 * n, b"\x80" * 160), A, B) for n in range(50)]
    (capture := tmp_path / "rtp.pcapng").write_bytes(written(packets))
    page, result = inspect(capture, tmp_path, "--json")
    assert texts(page, "verdict") == ["No call begins in this capture. It has 1 flow of media."]
    assert "50 packets of PCMA" in page.get_element_by_id("calls").text_content()
    assert len(page.xpath("//audio")) == 1
    assert result.stdout == CliRunner().invoke(app, ["inspect", str(capture), "--json"]).stdout
    assert json.loads(result.stdout)["streams"][0]["wav"] is None


def test_inspect_reports_on_an_empty_capture_and_keeps_the_capture(tmp_path):
    (capture := tmp_path / "empty.pcapng").write_bytes(before := written([]))
    assert "holds no SIP" in inspect(capture, tmp_path)[0].text_content()
    result = CliRunner().invoke(app, ["inspect", str(capture), "--report", str(capture)])
    assert result.exit_code == 2 and capture.read_bytes() == before


def mangled(traffic, rng):
    """Packets are lost, doubled, reordered and damaged, and the clock steps."""
    for captured in traffic:
        data, time = captured.data, captured.time + rng.choice([0] * 30 + [-3, 40])
        if rng.random() < 0.1:
            at = rng.randrange(len(data))
            data = data[:at] + rng.choice([b"", b"0", b"<", b"\xff"]) + data[at + 1 :]
        yield from [captured._replace(time=time, data=data)] * rng.choice([0, 1, 1, 1, 1, 2])


@pytest.mark.parametrize("name", ["shunting-emergency", "sms-from-gsmr", "forwarding-loop"])
def test_a_mangled_capture_still_gives_a_report(tmp_path, name):
    traffic, rng = traffic_of(CAPTURES / f"{name}.pcapng"), random.Random(name)
    for _ in range(3):
        transcript = Transcript(mangled(traffic, rng), None, Named(), tmp_path)
        write_capture_report(path := tmp_path / "r.html", name, transcript)
        assert len(targets(html.parse(path).getroot(), "findings")) == len(transcript.findings)


def test_a_large_report_goes_on_in_a_folder(mixed, tmp_path, monkeypatch):
    monkeypatch.setattr(report_page, "_PAGE", 1000)
    monkeypatch.setattr(section, "_INLINE", 20_000)
    (folder := tmp_path / "r-files").mkdir()
    for name in ("page-9.html", "notes.txt"):
        (folder / name).touch()
    page, result = inspect(mixed.with_suffix(".pcapng"), tmp_path)
    assert str(folder) in result.stderr and texts(page, "hearing")[0].startswith("Not heard")
    assert {path.name for path in folder.iterdir() if path.suffix != ".wav"} == {
        *("page-2.html", "page-3.html", "notes.txt")
    }
    files = 0
    for path in (tmp_path / "r.html", *folder.glob("*.html")):
        root = html.parse(path).getroot()
        for link in root.xpath("//@href"):
            name, _, anchor = unquote(link).partition("#")
            target = html.parse(path.parent / name).getroot() if name else root
            assert not anchor or target.get_element_by_id(anchor) is not None
        for source in root.xpath("//@src[not(starts-with(., 'data:'))]"):
            with wave.open(str(path.parent / unquote(source))) as file:
                files += file.getnframes() > 4000
    assert files >= 3


# The share of each label of the time axis that is in sight.
LABELS_SHOWN = """axis => [...axis.children].map(tick => {
    const range = document.createRange();
    range.selectNodeContents(tick);
    const text = range.getBoundingClientRect(), box = axis.getBoundingClientRect();
    if (text.top >= box.bottom) return 0;
    return Math.min(1, (box.right - text.left) / text.width);
})"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.mark.interop
def test_the_report_in_chromium(browser, failing_report):
    asked, complaints, page = [], [], browser.new_page()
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
    assert [url for url in asked if not url.startswith("data:")] == [failing_report.as_uri()]
    assert complaints == []


@pytest.mark.interop
def test_a_failed_rec_on_a_phone_and_by_keyboard(browser, mixed):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto(mixed.as_uri())
    expect(page.get_by_text("FRMCS refused it 3 times").first).to_be_in_viewport()
    red, green, _ = page.locator(".verdict").evaluate(
        "e => getComputedStyle(e).color.match(/\\d+/g).map(Number)"
    )
    assert red > 3 * green
    for key in ("Tab", "Enter", "Tab"):
        page.keyboard.press(key)
    expect(page.locator("audio").first).to_be_focused()

    page.locator(".rung summary").first.click()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    widths = page.locator(":is(td, dd, .track, pre):visible").evaluate_all(
        "all => all.map(e => e.getBoundingClientRect().width)"
    )
    assert min(widths) > 320


@pytest.mark.interop
def test_audio_in_the_folder_beside_the_page_plays(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(section, "_INLINE", 0)
    inspect(CAPTURES / "private-from-gsmr.pcapng", tmp_path)
    (page := browser.new_page()).goto((tmp_path / "r.html").as_uri())
    player = page.locator("audio[src^='r-files/']").first
    player.evaluate("audio => (audio.muted = true, audio.play())")
    expect(player).to_have_js_property("ended", True, timeout=30_000)


@pytest.mark.interop
def test_the_report_on_paper(browser, mixed, tmp_path):
    page = browser.new_page(color_scheme="dark")
    page.goto(mixed.as_uri())
    page.locator(".rung summary").first.click()
    last_line = page.locator("pre").first.inner_text().splitlines()[-1]
    page.evaluate("document.querySelectorAll('.messages')[1].open = false")
    page.pdf(path=(pdf := tmp_path / "report.pdf"), format="A4")

    words = subprocess.check_output([judge("pdftotext"), pdf, "-"], text=True)
    assert last_line in words and "Floor Revoke" in words and "Not heard" in words
    # A bar of the chart is a long run of its colour, which no line or letter has for 8 rows.
    pixels = subprocess.check_output([judge("pdftoppm"), "-r", "72", pdf])
    assert pixels.count(bytes.fromhex("0b7561") * 30) > 8
    assert pixels.count(bytes.fromhex("1b5fad") * 30) > 8
