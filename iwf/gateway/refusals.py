"""How a session is refused in SIP, and what the caller's application is told (OB 7.3.2.1)."""

import re

from iwf.gateway.signalling import warnings_of
from iwf.sip.message import Response

NOT_BOUND = 480, "FRMCS - terminating application is not locally bound"
TIMED_OUT = 408, "FRMCS-Terminating application did not respond in time to session invitation"
NOT_ALLOWED = (
    403,
    "FRMCS - terminating application is not allowed by profile to receive incoming session",
)
MCX_NOT_REACHABLE = "MCX_ENDPOINT_NOT_REACHABLE"
DECLINED = "REMOTE_ENDPOINT_DECLINED"

# By status, and by letters that every spelling of the warning in the two texts has.
_CAUSES = {
    (480, "notlocallybound"): "TERMINATING_APPLICATION_ENDPOINT_NOT_REACHABLE",
    (408, "didnotrespondintime"): "TERMINATING_APPLICATION_ENDPOINT_NOT_REACHABLE",
    (403, "applicationisnotallowed"): "TERMINATING_APPLICATION_ENDPOINT_NOT_ALLOWED",
    (603, ""): DECLINED,
}


def error_cause(response: Response) -> str:
    letters = re.sub("[^a-z]", "", warnings_of(response).lower())
    for (status, words), cause in _CAUSES.items():
        if status == response.status and words in letters:
            return cause
    return MCX_NOT_REACHABLE
