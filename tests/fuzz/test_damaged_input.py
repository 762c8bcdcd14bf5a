"""A seeded sample of what `make fuzz` does at length."""

import random

import pytest
from structlog.testing import capture_logs

from fuzz import exchange
from fuzz.mutation import ESCAPES, VALUE_END, mutate
from fuzz.parsers import PARSERS
from fuzz.seeds import seeds
from iwf.mcx.wire import criteria, mcpttinfo
from iwf.sip import xml
from iwf.sip.message import Request
from iwf.sip.multipart import Content, attach


@pytest.fixture(autouse=True)
def quiet():
    with capture_logs():
        yield


@pytest.mark.parametrize("name", PARSERS)
def test_a_parser_takes_or_refuses_damaged_input(name):
    rng = random.Random(name)
    for _ in range({"capture": 100, "sdp": 100, "stream": 100, "pairing": 10}.get(name, 400)):
        PARSERS[name](mutate(rng.choice(seeds()[name]), rng))


def test_one_damaged_packet_neither_breaks_the_core_nor_leaves_anything():
    rng = random.Random(1)
    for _ in range(100):
        seed = rng.choice(exchange.seeds())
        exchange.exchange(seed[:2] + mutate(seed[2:], rng))


def test_text_from_one_side_is_no_structure_on_the_other():
    rng = random.Random(1)
    requests = [seed for seed in exchange.seeds() if seed[2:].startswith((b"INVITE", b"MESSAGE"))]
    for _ in range(150):
        seed = rng.choice(requests)
        place = rng.choice(list(VALUE_END.finditer(seed, 2))).start()
        exchange.exchange(seed[:place] + rng.choice(ESCAPES) + seed[place:])


def test_the_search_for_injections_finds_each_kind(monkeypatch):
    monkeypatch.setattr(xml, "escape", lambda text: text)
    info = mcpttinfo.McpttInfo(
        calling_user_id="sip:a@b<evil/>", criteria=f'FRMCS_CallType="{criteria.REC}",evil="1"'
    )
    headers = [("Evil", "1"), ("To", "<sip:a@b>;evil=1"), ("Reason", 'Q.850;text="a";evil')]
    request = Request("INVITE", "sip:a@b?evil=1", [*headers, ("Subject", "evil is only text here")])
    attach(request, Content((), [info.part()]))
    assert len(list(exchange.injected(request))) == 6
