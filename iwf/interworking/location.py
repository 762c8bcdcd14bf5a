"""Carries an initiator's position between eLDA and the location part (FIS 4.3.4.1.9)."""

from dataclasses import replace

from iwf.gsmr import uui
from iwf.gsmr.position import position_in, with_position
from iwf.legs.events import Party
from iwf.mapping.tables import Position


def position_of(caller: Party) -> Position | None:
    """Of a GSM-R caller, who keeps it private by withholding the number."""
    return position_in(caller.user_data) if caller.user_data and not caller.withheld else None


def located(caller: Party, position: Position | None) -> Party:
    """Towards GSM-R. The functional number stays first, where a controller's terminal reads it."""
    if position is None or caller.withheld:
        return caller
    user_data = caller.user_data
    if caller.function and not user_data:
        user_data = (uui.header_value(uui.FunctionalNumber(caller.function, caller.national)),)
    return replace(caller, user_data=with_position(user_data, position))
