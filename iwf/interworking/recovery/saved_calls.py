"""The stored form of a private call, and the way back from it."""

from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from iwf.base.side import Side
from iwf.interworking.call import Context
from iwf.interworking.private.adhoc_user_call import AdhocUserCall
from iwf.interworking.private.call import PrivateCall
from iwf.interworking.record import CallRecord

State = dict[str, Any]  # JSON values


@dataclass
class _Call:
    record: CallRecord
    legs: tuple[State, State]  # the GSM-R user's, then the far party's
    far_side: Side
    redirector: State
    broadcast: bool | None  # None unless it is an ad hoc call


_CALL, _RECORD = TypeAdapter(_Call), TypeAdapter(CallRecord)


def save_call(call: PrivateCall) -> State | None:
    """None until both legs are established."""
    user, far = call.user, call.far
    if not (user.up and far.up):
        return None
    saved = _Call(
        call.record,
        (user.snapshot(), far.snapshot()),
        far.side,
        call.redirector.names.snapshot(),
        call.broadcast if isinstance(call, AdhocUserCall) else None,
    )
    # The rest is JSON already, and pydantic would take longer over it than all else here.
    record = _RECORD.dump_python(call.record, mode="json")
    return vars(saved) | {"record": record, "far_side": str(far.side)}


def resume_call(context: Context, state: State) -> None:
    """Raises ValueError for a state that is damaged, and NoPortError."""
    saved = _CALL.validate_python(state)
    call: PrivateCall
    if saved.broadcast is None:
        call = PrivateCall(context, saved.record)
    else:
        call = AdhocUserCall(context, saved.record, broadcast=saved.broadcast)
    try:
        call.redirector.names.restore(saved.redirector)
        call.resume(saved.far_side, *saved.legs)
    except Exception:
        call.abandon()
        raise
