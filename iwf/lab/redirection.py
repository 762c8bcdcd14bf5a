"""What a simulated FRMCS user does to forward or transfer a private call."""

from dataclasses import replace

from iwf.lab.call import LabCall
from iwf.lab.frmcs import FrmcsNetwork
from iwf.mcx.dialect import info_of
from iwf.mcx.redirection import FORWARD, TRANSFER
from iwf.mcx.wire import resource_lists
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.multipart import parts_of

FORWARDED = ("Warning", '399 lab.example "175 call is forwarded"')


def parties(call: LabCall) -> tuple[str, str]:
    """The caller and the called user of a call from the IWF."""
    assert call.invite is not None
    called = resource_lists.read(parts_of(call.invite))[0]
    return info_of(call.invite).calling_user_id or "", called


def forwarding_request(call: LabCall, target: str, reason: str = "immediate") -> McpttInfo:
    user, by = parties(call)
    info = McpttInfo(request_uri=user, calling_user_id=by, request_type=FORWARD, forwarded_by=by)
    return replace(
        info, forwarding_reason=reason, forwarding_target=target, forwarding_target_orig=target
    )


def forward(network: FrmcsNetwork, call: LabCall, target: str, reason: str = "immediate") -> None:
    call.hang_up(FORWARDED, status=480)
    network.send_message(forwarding_request(call, target, reason))


def transfer_request(user: str, by: str, target: str) -> McpttInfo:
    return McpttInfo(None, user, by, target, request_type=TRANSFER)


def outcomes(network: FrmcsNetwork) -> list[str]:
    """What the IWF has reported of forwardings and transfers, oldest first."""
    infos = map(info_of, network.messages)
    return [said for info in infos if (said := info.forwarding_outcome or info.transfer_outcome)]
