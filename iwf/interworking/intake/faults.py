"""Ends or repairs the calls that an error of our own has left half way through a step."""

import traceback

import structlog

from iwf.interworking.private.pair import Pair
from iwf.legs.cause import Cause
from iwf.legs.leg import Leg
from iwf.sip.session import Session

log = structlog.get_logger()


def repair(error: BaseException) -> None:
    """The traceback tells which calls were at work, whether a message or a timer set them off.

    A private call ends with the cause. A link repairs its leg, as after any other fault.
    """
    cause = Cause(41, 500, f"an internal error of the IWF ({type(error).__name__})", fault=True)
    owners = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__)]
    owners = [owner.listener if isinstance(owner, Session) else owner for owner in owners]
    ends = [owner.drop for owner in owners if isinstance(owner, Pair)]
    # The innermost leg is the one at fault. Those before it have only brought the news.
    ends += [owner.fail for owner in owners if isinstance(owner, Leg)][-1:]
    for end in ends:
        try:
            end(cause)
        except Exception:
            log.exception("call not repaired")
