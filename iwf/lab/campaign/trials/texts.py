"""Trials of text messages."""

from functools import partial
from uuid import uuid4

from iwf.gsmr.text import cpim, plain_text
from iwf.lab.campaign.bench import Bench, Sent
from iwf.lab.campaign.declaration import Declaration
from iwf.lab.campaign.script import Script
from iwf.lab.campaign.trace import Role
from iwf.lab.campaign.trials.trial import Round, Trial, asserted, ends, keys, number_uri
from iwf.mcx.short_data import ONE_TO_ONE, SERVICE_HEADERS
from iwf.mcx.wire import resource_lists, sds
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.sip.multipart import Content, Part

TEXT = "Conformance test, please ignore: äöü"
_LINKS = "gsmr.ip_sm_gw frmcs.mcdata_server"


def send_sds(bench: Bench, info: McdataInfo, wanted: sds.Requested, listed: bool = False) -> Sent:
    """Towards a controlling function the recipient is `listed` too."""
    theirs, ours = ends(bench, bench.declared.psi.sds)
    signalling = sds.Signalling(int(bench.clock.wall()), uuid4(), uuid4(), wanted)
    parts = [
        info.part(),
        *([resource_lists.write(info.request_uri or "")] if listed else []),
        Part(sds.SIGNALLING_TYPE, bytes(signalling)),
        Part(sds.PAYLOAD_TYPE, sds.write_text(TEXT)),
    ]
    return bench.send(Role.MCDATA, theirs, ours, Content([*SERVICE_HEADERS, asserted(ours)], parts))


def _crosses(bench: Bench, sent: Sent) -> Script:
    """A system may accept a text first and send it on later."""
    yield bench.until(
        lambda: sent.response and (sent.response.status >= 300 or bool(bench.messages))
    )


def _from_gsmr(bench: Bench, key: str) -> Script:
    declared = bench.declared
    uri = number_uri(str(declared.value(key)), declared.domains.ims)
    sender = number_uri(declared.gsmr_parties.subscriber, declared.domains.gsmr)
    body = plain_text.write(TEXT)
    if declared.gsmr.text_format == "cpim":
        now = cpim.write_time(bench.clock.wall())
        body = cpim.Cpim(sender, uri, body, now, bench.new_id()).part()
    headers = [asserted(sender), ("Accept-Contact", "*;+g.oma.sip-im")]
    bench.on_message = lambda transaction: transaction.reply(202)
    yield from _crosses(bench, bench.send(Role.IP_SM_GW, uri, sender, Content(headers, [body])))


def _from_frmcs(bench: Bench, key: str) -> Script:
    declared, called = bench.declared, str(bench.declared.value(key))
    info = McdataInfo(
        ONE_TO_ONE,
        called if ":" in called else number_uri(called, declared.domains.iwf),
        declared.mcdata_user,
        controller_psi=declared.psi.sds,
        call_to_alias_ind=key.endswith("alias"),
    )
    yield from _crosses(bench, send_sds(bench, info, sds.Requested.NOTHING))


def _trial(name: str, party: str, key: str) -> Trial:
    from_gsmr = name.startswith("gsmr-")

    def rounds(_: Declaration) -> list[Round]:
        return [partial(_from_gsmr if from_gsmr else _from_frmcs, key=keys(key)[0])]

    title = f"{'GSM-R' if from_gsmr else 'FRMCS'} sends a text to {party}"
    origin = Role.IP_SM_GW if from_gsmr else Role.MCDATA
    return Trial(name, title, origin, keys(f"{_LINKS} {key}"), rounds)


TRIALS = [
    _trial("gsmr-texts-user", "an FRMCS user", "frmcs_number"),
    _trial("gsmr-texts-fa164", "the number of an FA(164)", "f.fa164"),
    _trial("gsmr-texts-fa-eirene", "the number of an FA(EIRENE)", "f.fa_eirene"),
    _trial("gsmr-texts-driver", "an FRMCS driver's functional number", "f.driver"),
    _trial("gsmr-texts-forbidden", "a number that policy forbids", "refused.forbidden"),
    _trial("gsmr-texts-nobody", "a number that is not in FRMCS", "refused.not_frmcs"),
    _trial("frmcs-texts-fa164", "a GSM-R subscriber", "g.subscriber"),
    _trial("frmcs-texts-fa-eirene", "a GSM-R driver's FA(EIRENE)", "g.driver"),
    _trial("frmcs-texts-driver", "a GSM-R driver's alias", "g.driver_alias"),
    _trial("frmcs-texts-mc-id", "a GSM-R user's MC service ID", "g.mc_id"),
]
