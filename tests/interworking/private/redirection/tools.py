"""mcpttinfo written by hand and read by XPath, so that our own code does not judge itself."""

import subprocess

from lxml import etree

from iwf.interworking.call import Observer
from iwf.lab.speech import speech_seconds, synthetic
from iwf.lab.station import IWF
from iwf.sip.multipart import Content, Part, find, parts_of
from iwf.sip.requests import Envelope, OutgoingRequest
from tests.support import judge, shared

INFO = "application/vnd.3gpp.mcptt-info+xml"
NAMESPACE = "urn:3gpp:ns:mcpttInfo:1.0"
USER = "sip:+4317700001@iwf.rail.example;user=phone"
OTHER_USER = "sip:+4317700002@iwf.rail.example;user=phone"
DESK_1, DESK_2 = "sip:desk.1@mcx.rail.example", "sip:desk.2@mcx.rail.example"
CAB = "sip:cab.4711@mcx.rail.example"
ALIAS = "sip:311.Leading%20driver@0081"
FORWARDED = ("Warning", '399 mcx "175 call is forwarded"')


def wrapped(name, uri):
    return f'<{name} type="Normal"><mcpttURI>{uri}</mcpttURI></{name}>'


def elements(**values):
    names = {name.replace("_", "-"): value for name, value in values.items() if value}
    return "".join(f"<{name}>{value}</{name}>" for name, value in names.items())


def body(params, extensions=""):
    inner = f"<mcptt-Params>{params}<anyExt>{extensions}</anyExt></mcptt-Params>"
    return Part(INFO, f'<mcpttinfo xmlns="{NAMESPACE}">{inner}</mcpttinfo>'.encode())


def message(lab, part):
    """Returns the status of the answer."""
    statuses, psi = [], lab.frmcs.psi
    envelope, content = Envelope(IWF, psi.own, psi.private_call), Content(parts=[part])
    endpoint = lab.frmcs.station.endpoint
    OutgoingRequest(endpoint, "MESSAGE", envelope, content, lambda r: statuses.append(r.status))
    lab.wait(0.1)
    return statuses[0]


def ask_forwarding(lab, by, target, reason="immediate", user=USER, **more):
    values = {
        "request_type": "forward-private-call-request",
        "forwarding_reason": reason,
        "forwarded_by_mcptt_id": by,
        "forwarding_target_orig_id": target,
        "forwarding_target_id": target,
    }
    return message(lab, body(wrapped("mcptt-request-uri", user), elements(**values | more)))


def ask_transfer(lab, by, target, user=USER, extensions=""):
    params = wrapped("mcptt-request-uri", user) + wrapped("mcptt-calling-user-id", by)
    params += wrapped("mcptt-called-party-id", target)
    extensions += elements(request_type="transfer-private-call-request")
    return message(lab, body(params, extensions))


def values(request, path):
    """The texts at a path such as "entry/uri-entry", anywhere in the mcpttinfo."""
    root = etree.fromstring(find(parts_of(request), INFO))
    steps = "/".join(f"m:{step}" for step in path.split("/"))
    return root.xpath(f"//{steps}/text()", namespaces={"m": NAMESPACE})


def target_of(request):
    data = find(parts_of(request), "application/resource-lists+xml")
    return etree.fromstring(data).xpath("//@uri")[0]


def outcomes(lab, service):
    return [said for m in lab.frmcs.messages for said in values(m, f"{service}-call-outcome")]


def validate(request):
    """The schema lets any misspelt child of anyExt pass, so each name must also be declared."""
    data, schema = find(parts_of(request), INFO), shared("schemas/validate-mcpttinfo.xsd")
    command = [judge("xmllint"), "--nonet", "--noout", "--schema", schema, "-"]
    result = subprocess.run(command, input=data, capture_output=True)
    assert result.returncode == 0, result.stderr
    declared = etree.parse(shared("schemas/mcpttinfo-24379-id0.xsd")).xpath("//@name")
    assert {etree.QName(e).localname for e in etree.fromstring(data).iter()} <= set(declared)


def dial(lab, number="+4318820001", **more):
    """Returns the GSM-R caller's call and the called FRMCS user's."""
    call = lab.gsmr.call(number, **more)
    lab.wait(0.1)
    return call, lab.frmcs.incoming[-1]


def answer(lab, call, *content):
    call.answer(*content)
    lab.wait(0.1)
    return call


def listeners(lab, talker, *calls):
    """Which of the calls hear `talker`."""
    for call in calls:
        call.terminal.forget()
    talker.terminal.say(synthetic(0.4))
    lab.wait(1)
    return [speech_seconds(call.terminal.heard) > 0.2 for call in calls]


def records(lab):
    found, observer = [], Observer()
    observer.recorded = found.append
    lab.iwf.core.context.observers.append(observer)
    return found
