from dataclasses import replace

import pytest

from iwf.sip.errors import SipSyntaxError
from iwf.sip.message import parse
from iwf.sip.multipart import Content, Part
from iwf.sip.own_request import OwnRequest

BYE = OwnRequest(
    "BYE", "sip:b@far", "SIP/2.0/UDP iwf", "z9hG4bK1", "<sip:a@iwf>;tag=1", "<sip:b@far>", "id", 2
)


def test_it_reads_back():
    request = parse(bytes(replace(BYE, routes=["sip:proxy;lr"], sdp=b"v=0\r\n")))
    assert (request.via.branch, request.from_.tag, request.cseq) == ("z9hG4bK1", "1", (2, "BYE"))
    assert (request.get("Route"), request.body) == ("<sip:proxy;lr>", b"v=0\r\n")


@pytest.mark.parametrize("text", ["x\r\nForged: 1", "x\nForged: 1", "x\rForged: 1"])
def test_no_text_can_add_a_header(text):
    changes = [{name: text} for name in ("uri", "via", "branch", "sender", "to", "call_id")]
    changes += [
        {"routes": [text]},
        {"content": Content([("Subject", text)])},
        {"content": Content([(text, "x")])},
        {"content": Content(parts=[Part(text, b"x")])},
        {"content": Content(parts=[Part(text, b"x")]), "sdp": b"v=0"},
        {"content": Content(parts=[Part("text/plain", b"x", (("Content-ID", text),))])},
    ]
    for change in changes:
        with pytest.raises((ValueError, SipSyntaxError), match=r"line break|cannot be"):
            bytes(replace(BYE, **change))
