"""Lets a protected private call in once its I_MESSAGE has proved authentic.

Until then it rings nobody and pre-empts nothing.
"""

from dataclasses import replace

import structlog

from iwf.interworking.call import Context
from iwf.interworking.intake.user_calls import call_user
from iwf.interworking.record import CallKind
from iwf.keys.exchange import Addressed
from iwf.keys.fault import REFUSAL, KeyFault, Overloaded
from iwf.legs.cause import Cause
from iwf.legs.invitation import Invitation
from iwf.legs.keyed import UNAUTHENTIC, check_purpose
from iwf.legs.setups import PrivateSetup
from iwf.sip.errors import RequestError

log = structlog.get_logger()

_OVERLOADED = Cause(42, 503, "the IWF is overloaded", retry_after=1, fault=True)
_WITHDRAWN = Cause.of_status(487, "the caller hung up while its I_MESSAGE was being checked")


def take_private_call(context: Context, invitation: Invitation, setup: PrivateSetup) -> None:
    if (data := invitation.mikey) is None:
        if refusal := call_user(context, invitation, setup):
            context.refuse(invitation, CallKind.PRIVATE, refusal)
        return
    rules, side = context.rules, invitation.dialect.side

    def record(cause: Cause) -> None:
        context.record_refusal(side, setup, invitation.call_id, CallKind.PRIVATE, cause)

    def checked(found: Addressed | KeyFault) -> None:
        if not invitation.open:
            return
        try:
            if isinstance(found, KeyFault):
                raise found
            check_purpose(found)
            if refusal := call_user(context, replace(invitation, pck=found), setup):
                if refusal.status // 100 == 5:
                    rules.security.replays.forget(found.message)
                context.refuse(invitation, CallKind.PRIVATE, refusal)
        except Overloaded as fault:
            log.warning("I_MESSAGE not checked", call_id=invitation.call_id, why=str(fault))
            context.refuse(invitation, CallKind.PRIVATE, _OVERLOADED)
        except KeyFault as fault:
            log.warning("I_MESSAGE refused", call_id=invitation.call_id, why=str(fault))
            record(replace(UNAUTHENTIC, text=str(fault)))
            invitation.transaction.refuse(RequestError(488, REFUSAL))
        except Exception:
            if invitation.open:
                invitation.transaction.refuse(RequestError(500, "the call could not be handled"))
            raise

    invitation.watch(lambda: record(_WITHDRAWN))
    rules.security.authenticate(
        data,
        checked,
        initiator=setup.caller.address or "",
        responders=[setup.called],
        level=rules.translator.private_level(side, setup),
        wanted=lambda: invitation.open,
    )
