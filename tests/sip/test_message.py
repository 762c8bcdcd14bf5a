"""The grammar of RFC 3261 7, 18.3, 19.1 and 25, and multipart bodies."""

import email.parser
import email.policy

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from iwf.sip.errors import SipSyntaxError
from iwf.sip.framing import PING, Framer, FramingError
from iwf.sip.headers import NameAddr, Via, WarningValue, parse_params, quote, split_list, unquote
from iwf.sip.message import BadRequestError, Message, Request, parse
from iwf.sip.multipart import Content, Part, attach, parts_of
from iwf.sip.uri import Uri

HEAD = (
    b"MESSAGE sip:bob@iwf.example SIP/2.0\r\n"
    b"Via: SIP/2.0/UDP 192.0.2.10;branch=z9hG4bK1\r\n"
    b"From: <sip:alice@peer.example>;tag=1\r\nTo: <sip:bob@iwf.example>\r\n"
    b"Call-ID: id\r\nCSeq: 1 MESSAGE\r\n"
)
EVERY_BYTE = bytes(range(256))


def with_body(content_type, body):
    return HEAD + b"c: %s\r\nl: %d\r\n\r\n" % (content_type, len(body)) + body


def test_compact_folded_and_oddly_spaced_headers():
    message = parse(
        b"\r\nINVITE sip:0431;x=y@iwf.example;user=gsmr SIP/2.0\r\n"
        b"v :\r\n  SIP  / 2.0\r\n /TCP  [2001:DB8::1] : 5070 ; Branch = z9hG4bKa ,\r\n"
        b"\tSIP/2.0/UDP b.example\r\n"
        b'f: "A \\"B\\", <c>" <sip:a@b;tag=no>\r\n ;\r\n tag = yes\r\n'
        b"TO: sip:bob@iwf.example;x\r\ni: id\r\ncseq: 0009\r\n  INVITE\r\n"
        b'm: <sip:a@b>;+g.3gpp.icsi-ref="urn%3Aa,urn%3Ab";+g.3gpp.mcptt\r\n'
        b"k: timer,\r\n 100REL\r\nSupported: x\r\nSubject:\r\nl: 2\r\n\r\nabIGNORED"
    )
    assert message.via == Via("tcp", "2001:db8::1", 5070, {"branch": "z9hG4bKa"}, "z9hG4bKa")
    assert message.from_ == NameAddr("sip:a@b;tag=no", {"tag": "yes"}, 'A "B", <c>', "yes")
    assert (message.to.uri, message.to.params) == ("sip:bob@iwf.example", {"x": ""})
    assert message.contact.params == {"+g.3gpp.icsi-ref": "urn%3Aa,urn%3Ab", "+g.3gpp.mcptt": ""}
    assert (message.cseq, message.call_id, message.body) == ((9, "INVITE"), "id", b"ab")
    assert message.tokens("Supported") == {"timer", "100rel", "x"}
    assert message.get("subject") == ""


def reading(data):
    try:
        message = parse(data)
    except SipSyntaxError as error:
        return str(error)
    lines = {name: message.lines(name) for name, _ in message.headers}
    return message.headers, lines, message.body, message.via, message.from_


LINE_PIECES = ["Via", "v", "X", "x", "To", "l", ":", ": ", " ", "\t", "0", "é", "\x00", "\xa0"]


@given(st.lists(st.lists(st.sampled_from(LINE_PIECES), min_size=1, max_size=4), max_size=4))
def test_the_usual_form_of_a_message_reads_as_any_other(lines):
    """An empty line ahead of the message takes it off the quick path."""
    more = "".join("".join(line) + "\r\n" for line in lines).encode()
    data = HEAD + b"x: 1\r\n" + more + b"\r\nbody\r\n\r\n"
    assert reading(data) == reading(b"\r\n" + data)


PARAMETERS = [";tag=", ";branch=", ";rport", ";received=", "=", ";", "aB", "1", ".", '"', ",", ">"]


@example(";tag=aB1", "a")
@given(st.lists(st.sampled_from(PARAMETERS), max_size=6).map("".join), st.sampled_from('a;"< >'))
def test_the_usual_forms_of_via_and_from_read_as_any_other(rest, user):
    def read(kind, text):
        try:
            return kind.parse(text)
        except SipSyntaxError:
            return None

    via = "SIP/2.0/UDP host:5060;%s=z9hG4bK1"
    assert read(Via, via % "branch" + rest) == read(Via, via % "BRANCH" + rest)
    address = f"<sip:{user}@host>{rest}"
    assert read(NameAddr, address) == read(NameAddr, f" {address}")


def test_a_message_is_written_as_it_was_read():
    data = with_body(b"application/octet-stream", EVERY_BYTE + b"\r\n\r\n")
    assert bytes(parse(data)) == data


def test_bare_line_feeds_and_a_missing_phrase():
    data = HEAD.replace(b"MESSAGE sip:bob@iwf.example SIP/2.0", b"SIP/2.0 200")
    message = parse(data.replace(b"\r\n", b"\n") + b"\nbody")
    assert (message.status, message.phrase, message.body) == (200, "OK", b"body")


@pytest.mark.parametrize(
    ("old", "new", "status", "cause"),
    [
        (b"Call-ID: id\r\n", b"", 400, "Call-ID is missing"),
        (b"1 MESSAGE", b"1 INVITE", 400, "another method"),
        (b"1 MESSAGE", b"4294967296 MESSAGE", 400, "not a CSeq"),
        (b"id\r\n", b"id\r\nl: -1\r\n", 400, "Content-Length"),
        (b"id\r\n", b"id\r\nl: 0\r\nl: 1\r\n", 400, "Content-Length"),
        (b"id\r\n", b"id\r\nl: 70000\r\n", 513, "larger than"),
        (b"id\r\n", b"id\r\nX: a\rY: b\r\n", 400, "control character"),
        (b"id\r\n", b"id\r\n" + b"X: y\r\n" * 256, 400, "256 header lines"),
        (b"<sip:alice@peer.example>", b'"Alice <sip:a@b>', 400, "not an address"),
        (b";tag=1", b";a" * 65, 400, "64 parameters"),
        (b"example SIP/2.0", b"example SIP/3.0", 505, "version"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_faulty_request_can_be_answered(old, new, status, cause):
    with pytest.raises(BadRequestError, match=cause) as raised:
        parse(HEAD.replace(old, new) + b"\r\n")
    assert raised.value.status == status


@pytest.mark.parametrize("data", [b"GET / HTTP/1.1\r\n\r\n", b"SIP/2.0 99 x\r\n\r\n", EVERY_BYTE])
def test_what_is_not_sip(data):
    with pytest.raises(SipSyntaxError, match="start line"):
        parse(data)


def test_uris():
    uri = Uri.parse("SIPS:+43;npdi@[2001:DB8::1]:5061;LR;transport=TLS?Replaces=a%40b")
    params = {"lr": "", "transport": "TLS"}
    assert uri == ("sips", "+43;npdi", "2001:db8::1", 5061, params, "Replaces=a%40b")
    for text in ("sip:", "sip:a@", "sip:a@b:0", "sip:a@b:70000", "sip:a b@c", "tel:+43"):
        with pytest.raises(SipSyntaxError):
            Uri.parse(text)


def test_commas_within_quotes_and_brackets_do_not_split():
    assert split_list('"a,b" <sip:c,d@e>, ,<tel:+1>') == ['"a,b" <sip:c,d@e>', "<tel:+1>"]


def test_an_unclosed_quote_runs_to_the_end_in_one_pass():
    rest = '"' + '\\",;' * 100_000
    assert split_list(f"a, b{rest}") == ["a", f"b{rest}"]
    assert parse_params(f";a=1;b={rest}") == {"a": "1", "b": rest}


@given(st.text())
def test_quoted_text_stays_in_its_place(text):
    address = NameAddr.parse(f"{quote(text)} <sip:a@b>;tag=1")
    assert (address.uri, address.params) == ("sip:a@b", {"tag": "1"})
    assert unquote(quote(text)) == text or not text.isprintable()
    name, value = WarningValue(399, text).header("iwf")
    assert len(parse(HEAD + f"{name}: {value}\r\n\r\n".encode()).items("Warning")) == 1


@pytest.mark.parametrize("header", [("X", "a\r\nY: b"), ("X", "a\nY: b"), ("X: a\r\nY", "b")])
def test_a_header_cannot_carry_another(header):
    with pytest.raises(ValueError, match=r"line break|name of a header"):
        Message([header])
    parts = [Part("a/b", b"1"), Part("a/b", b"2", (header,))]
    with pytest.raises(ValueError, match=r"line break|name of a header"):
        attach(Message(), Content((), parts))


def test_two_xml_and_two_binary_parts_reach_the_handler_unchanged(bench, peer):
    expected = [
        ("application/resource-lists+xml", b"<a/>"),
        ("application/vnd.3gpp.mcdata-info+xml", b"<b>\r\n</b>\r\n"),
        ("application/vnd.3gpp.mcdata-signalling", b"\x01\x00" + EVERY_BYTE + b"\r"),
        ("application/vnd.3gpp.mcdata-payload", b"\r\n\r\n--b 1x\r\n\x00\n"),
    ]
    parts = [b"--b 1 \r\nContent-Type: %s\r\n\r\n%s\r\n" % (t.encode(), d) for t, d in expected]
    body = b"preamble\r\n" + b"".join(parts) + b"--b 1--\r\nepilogue"
    seen = []
    bench.iwf.handlers["MESSAGE"] = seen.append
    peer.send(with_body(b'multipart/mixed; boundary="b 1"', body))
    assert [(part.media_type, part.data) for part in parts_of(seen[0].request)] == expected


def test_nested_encoded_and_untyped_parts():
    body = (
        b"--a\r\nContent-Type: multipart/alternative;boundary=b\r\n\r\n"
        b"--b\r\nContent-Type: a/b\r\nContent-Transfer-Encoding: BASE64\r\n\r\nAP8=\r\n--b--"
        b"\r\n--a\r\n\r\nplain\r\n--a--"
    )
    parts = parts_of(parse(with_body(b"multipart/mixed;boundary=a", body)))
    assert parts == [Part("a/b", b"\x00\xff"), Part("text/plain", b"plain")]


@pytest.mark.parametrize(
    ("parameter", "body", "cause"),
    [
        (b"", b"x", "no boundary"),
        (b";boundary=a", b"--a\r\n\r\nx", "closing boundary"),
        (b";boundary=a", b"--a--", "no parts"),
        (b";boundary=a", b"--a\r\n\r\nx\r\n" * 17 + b"--a--", "more than 16 parts"),
    ],
)
def test_a_faulty_multipart_body(parameter, body, cause):
    with pytest.raises(SipSyntaxError, match=cause):
        parts_of(parse(with_body(b"multipart/mixed" + parameter, body)))


AWKWARD = st.sampled_from([b"\r\n", b"\r", b"\n", b"--", b"\r\n--iwf-boundary\r\n", b"\x00"])


@given(st.lists(st.lists(AWKWARD | st.binary(max_size=4)).map(b"".join), min_size=2, max_size=5))
def test_any_bytes_survive_as_a_part(bodies):
    request = Request("MESSAGE", "sip:a@b", parse(HEAD).headers)
    parts = [Part("application/octet-stream", body) for body in bodies]
    attach(request, Content((), parts))
    assert parts_of(parse(bytes(request))) == parts


def test_the_standard_library_reads_our_multipart():
    request = Request("MESSAGE", "sip:a@b")
    attach(request, Content((), [Part("a/b", EVERY_BYTE, (("Content-ID", "<x>"),))]), b"v=0\r\n")
    entity = bytes(request).partition(b"\r\n")[2]
    sdp, binary = email.parser.BytesParser(policy=email.policy.HTTP).parsebytes(entity).iter_parts()
    assert (sdp.get_content_type(), sdp.get_payload(decode=True)) == ("application/sdp", b"v=0\r\n")
    assert (binary["Content-ID"], binary.get_payload(decode=True)) == ("<x>", EVERY_BYTE)


@given(st.lists(st.integers(1, 300), min_size=1))
def test_a_stream_is_framed_however_it_is_cut(sizes):
    messages = [with_body(b"a/b", b"\r\n\r\nl: 9\r\n"), HEAD + b"\r\n", with_body(b"a/b", b"x")]
    stream = b"\r\n" + messages[0] + PING + messages[1] + messages[2]
    framer, found = Framer(), []
    for size in [*sizes, len(stream)]:
        found += framer.feed(stream[:size])
        stream = stream[size:]
    assert found == [messages[0], PING, *messages[1:]]
    assert framer.buffered == 0


@pytest.mark.parametrize(
    "rest", [b"l: x\r\n\r\n", b"l: 65535\r\n\r\n", b"X: " + b"y" * 66_000], ids=len
)
def test_a_stream_that_cannot_be_framed(rest):
    with pytest.raises(FramingError) as raised:
        list(Framer().feed(HEAD + rest))
    with pytest.raises(BadRequestError):
        parse(raised.value.head)
