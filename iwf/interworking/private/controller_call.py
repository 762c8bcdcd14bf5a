"""A GSM-R driver's call to the controller, as the ad hoc call that FRMCS uses (FIS 4.4.5.1)."""

from iwf.interworking.call import Context
from iwf.interworking.group.adhoc import client_id_after
from iwf.interworking.private.adhoc_user_call import AdhocUserCall
from iwf.interworking.record import CallRecord
from iwf.legs.events import Criteria
from iwf.legs.setups import AdhocSetup, PrivateSetup, Setup
from iwf.mapping.tables import Position

NORMAL = "FRMCS_CT_DRIVER2CONTROLLER_NORMAL"
URGENT = "FRMCS_CT_DRIVER2CONTROLLER_URGENT"
_URGENT_LEVEL = 2  # and above


class ControllerCall(AdhocUserCall):
    """Once it is set up it is any ad hoc call with one GSM-R user, and is stored as such."""

    def __init__(self, context: Context, record: CallRecord, position: Position | None) -> None:
        """With a `position` the MCPTT server chooses the controllers; without, we name ours."""
        super().__init__(context, record, broadcast=False)
        self._position = position

    def _as_sent(self, onward: PrivateSetup) -> Setup:
        criteria = Criteria(
            URGENT if self.level <= _URGENT_LEVEL else NORMAL,
            targets=() if self._position else (onward.called,),
            targets_are_aliases=onward.called_is_alias,
            by_location=self._position is not None,
        )
        return AdhocSetup(
            onward.called,
            onward.caller,
            criteria,
            onward.priority,
            location=self._position,
            client_id=client_id_after(self.record.id),
            hops_left=onward.hops_left,
        )
