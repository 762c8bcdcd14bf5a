"""xmllint validates the XML that we send in calls and alerts."""

import email
import subprocess
from xml.etree import ElementTree

import pytest

from iwf.lab.frmcs import criteria_for
from iwf.lab.gsmr import pfn
from iwf.lab.scenarios import SCENARIOS
from tests.interworking.rig import (
    BROADCAST,
    CONTROLLER,
    DESK,
    DRIVERS,
    MCPTT,
    MULTITRAIN,
    WEST,
    Rig,
)
from tests.support import judge, shared

INFO, LISTS = "application/vnd.3gpp.mcptt-info+xml", "application/resource-lists+xml"
XS = "{http://www.w3.org/2001/XMLSchema}"
SENT = {
    *("session-type", "mcptt-request-uri", "mcptt-calling-user-id", "mcptt-called-party-id"),
    *("mcptt-calling-group-id", "broadcast-ind", "mcptt-client-id", "functional-alias-URI"),
    *("called-functional-alias-URI", "call-to-functional-alias-ind", "user-requested-priority"),
    *("call-participants-criterias", "adhoc-alert-ind", "adhoc-grp-emg-alert-grp-ind"),
    *("call-forwarding-ind", "forwarding-sequence-number", "forwarding-call-outcome"),
    *("call-transfer-ind", "transfer-call-outcome", "response-type", "uri-entry"),
}


def unusual_calls(lab):
    driver, withheld = pfn("04321234501"), ("Privacy", "id")
    lab.gsmr.call(DESK, level=None)
    lab.gsmr.call(DESK, headers=[driver, withheld])
    lab.gsmr.call("+4318900001", sender=DRIVERS)  # a group call invites one FRMCS user
    lab.gsmr.call("04331116004201", caller="sip:a&b'c@mgcf.rail.example")
    lab.gsmr.raise_group(DRIVERS, level=3, headers=[driver])
    lab.gsmr.raise_group(BROADCAST, level=3)
    lab.gsmr.raise_group("0435099999299", headers=[withheld])  # an area with no name
    lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Yard")).invite(CONTROLLER)
    lab.wait(2)
    for call in lab.gsmr.incoming:
        call.hang_up(driver)
    lab.hang_up()
    lab.wait(40)

    lab.gsmr.raise_group(WEST)
    lab.wait(6)
    lab.frmcs.groups[-1].members[0].vanish()  # so that the IWF rejoins
    lab.wait(40)


@pytest.fixture(scope="module")
def bodies():
    """By content type. The standard library, not our own parser, takes the messages apart."""
    lab = Rig()
    unusual_calls(lab)
    lab.hang_up()
    lab.wait(40)
    lab.give_voices(recorded=False)
    for scenario in SCENARIOS.values():
        lab.run(scenario.script(lab))
        lab.wait(3)
    found = {INFO: set(), LISTS: set()}
    for _, data, _, destination in lab.packets:
        if destination == MCPTT:
            for part in email.message_from_bytes(data.partition(b"\r\n")[2]).walk():
                found.get(part.get_content_type(), set()).add(part.get_payload(decode=True))
    return found


def invalid(documents, schema, directory):
    """What xmllint says of those that it does not accept."""
    paths = [directory / f"{number}.xml" for number in range(len(documents))]
    for path, document in zip(paths, documents, strict=True):
        path.write_bytes(document)
    command = [judge("xmllint"), "--nonet", "--noout", "--schema", shared(f"schemas/{schema}")]
    done = subprocess.run([*command, *paths], capture_output=True, text=True, check=False)
    return done.stderr if done.stderr.count(" validates\n") < len(paths) else None


def names_in(documents):
    trees = map(ElementTree.fromstring, documents)
    return {element.tag.rpartition("}")[2] for tree in trees for element in tree.iter()}


def test_mcpttinfo(bodies, tmp_path):
    names = names_in(bodies[INFO])
    assert names >= SENT
    assert invalid(bodies[INFO], "validate-mcpttinfo.xsd", tmp_path) is None
    # The schema lets any element into anyExt, a misspelt one too.
    schema = ElementTree.parse(shared("schemas/mcpttinfo-24379-id0.xsd"))
    assert names <= {element.get("name") for element in schema.iter(f"{XS}element")}


def test_resource_lists(bodies, tmp_path):
    assert len(bodies[LISTS]) >= 5
    assert invalid(bodies[LISTS], "resourcelists.xsd", tmp_path) is None


def test_xmllint_refuses_a_value_without_its_wrapper(bodies, tmp_path):
    good = next(body for body in sorted(bodies[INFO]) if b"<mcpttURI>" in body)
    bad = good.replace(b"<mcpttURI>", b"").replace(b"</mcpttURI>", b"")
    assert "fails to validate" in invalid([good, bad], "validate-mcpttinfo.xsd", tmp_path)
