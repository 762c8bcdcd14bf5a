"""Rejoining a link that was left."""

import pytest

from iwf.server.admin.left import LeftLinks
from tests.interworking.rig import DRIVERS, WEST, WORDS, heard_once


def left(lab, number, level):
    vgcs = lab.gsmr.raise_group(number, level=level)
    lab.wait(3)
    links, (link,) = LeftLinks(lab.core), lab.core.groups.calls
    links.leave(link)
    lab.wait(3)
    assert not vgcs.dispatchers
    return links, link.record.id, vgcs, lab.frmcs.groups[0]


@pytest.mark.parametrize(("number", "level"), [(WEST, 0), (DRIVERS, 3)])
def test_speech_crosses_again(make_lab, number, level):
    lab = make_lab()
    links, id_, vgcs, group = left(lab, number, level)
    links.rejoin(id_)
    lab.wait(8)
    vgcs.say(WORDS)
    lab.wait(3)
    assert heard_once(group.heard) and links.listed() == []


@pytest.mark.parametrize(("number", "level"), [(WEST, 0), (DRIVERS, 3)])
def test_a_call_that_frmcs_has_ended_since_is_not_raised_again(make_lab, number, level):
    lab = make_lab()
    links, id_, _, _ = left(lab, number, level)
    lab.hang_up()
    lab.wait(40)
    links.rejoin(id_)
    lab.wait(60)
    assert (len(lab.gsmr.group_calls), len(lab.frmcs.groups), lab.core.calls) == (1, 1, {})


def test_a_link_is_listed_for_a_quarter_of_an_hour(make_lab):
    lab = make_lab()
    links, id_, _, _ = left(lab, WEST, 0)
    assert links.find(id_)
    lab.wait(900)
    assert (links.find(id_), links.listed()) == (None, [])
