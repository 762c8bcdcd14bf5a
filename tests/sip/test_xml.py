"""Where lxml does not behave as a reader of its API would assume."""

import subprocess
import sys

import pytest

from iwf.gsmr.text.imdn import Imdn
from iwf.legs.text import Disposition
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError
from tests.support import ROOT

# It has a process of its own, because the names that lxml keeps would outlive the test.
NEW_NAMES = """
from pathlib import Path
from iwf.gsmr.text.imdn import Imdn
from iwf.sip import xml
from iwf.sip.errors import SipSyntaxError

def megabytes():
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) // 1024

def read(data):
    return {read}

before, refused = megabytes(), 0
for body in range(600):
    names = "".join(f"<n{{body}}.{{n}}{{'a' * 1000}}/>" for n in range(60))
    end = "</imdn>" * (body % 2)
    try:
        assert read(f"<imdn>{{names}}<message-id>7</message-id>{{end}}".encode()) == "7"
    except SipSyntaxError:
        refused += 1
print(refused, megabytes() - before)
"""


@pytest.mark.parametrize(
    "read", ["Imdn.parse(data).message_id", "xml.parse(data, 'imdn').findtext('{*}message-id')"]
)
def test_bodies_with_ever_new_names_are_read_and_leave_nothing_behind(read):
    command = [sys.executable, "-c", NEW_NAMES.format(read=read)]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    refused, growth = map(int, result.stdout.split())
    assert refused == 300
    assert growth < 10  # of the 36 MB that it read


@pytest.mark.parametrize(
    "data", [b"<" + b"a" * 20_000 + b"></b>", b"<a><![CDATA[one\ntwo\nthree"], ids=["long", "lines"]
)
def test_a_refusal_is_one_short_line(data):
    with pytest.raises(SipSyntaxError, match=r"\Athe a body is not XML: .{10,160}\Z"):
        xml.parse(data, "a")


def nested(depth, encoding):
    """With as few tags as that depth can have."""
    body = "<a>" * (depth - 1) + "<a/>" + "</a>" * (depth - 1)
    if encoding is None:
        return body.encode()
    declaration = f'<?xml version="1.0" encoding="{encoding}"?>'
    if encoding == "UTF-7":
        return (declaration + body.replace("<", "+ADw-")).encode()
    return (declaration + body).encode(encoding)


@pytest.mark.parametrize("encoding", [None, "UTF-8", "utf-8", "ISO-8859-1", "UTF-16", "UTF-7"])
def test_the_depth_limit_is_the_same_in_every_encoding(encoding):
    assert len(list(xml.parse(nested(16, encoding), "a").iter())) == 16
    with pytest.raises(SipSyntaxError, match="nested more than 16 deep"):
        xml.parse(nested(17, encoding), "a")


def test_many_elements_side_by_side_are_not_too_deep():
    assert len(xml.parse(f"{xml.DECLARATION}<a>{'<b></b>' * 40}</a>".encode(), "a")) == 40


def test_an_imdn_has_the_same_depth_limit():
    body = b"<imdn><message-id>1</message-id>%b</imdn>"
    assert Imdn.parse(body % nested(15, None)).message_id == "1"
    with pytest.raises(SipSyntaxError, match="nested more than 16 deep"):
        Imdn.parse(body % nested(16, None))


@pytest.mark.parametrize("inside", ["<!-- c -->m1", "m<!-- c -->1", "m<?p i?>1"])
def test_a_comment_does_not_cut_a_message_id_short(inside):
    assert Imdn.parse(f"<imdn><message-id>{inside}</message-id></imdn>".encode()).message_id == "m1"


def test_an_imdn_with_an_undeclared_prefix_is_refused():
    # The relative namespace draws a warning, after which lxml overlooks the error before it.
    with pytest.raises(SipSyntaxError):
        Imdn.parse(b'<a:imdn><message-id>1</message-id><b xmlns="relative"/></a:imdn>')


@pytest.mark.parametrize("character", ["\x01", "\ufffe", "\uffff"])
def test_an_imdn_can_be_written_whatever_its_recipient_is_called(character):
    report = Imdn("m1", "now", Disposition.READ, f"sip:a@b;x={character}")
    assert Imdn.parse(report.part().data) == Imdn("m1", "now", Disposition.READ, "sip:a@b;x=\ufffd")
