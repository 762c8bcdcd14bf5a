"""Decides where a call to one user goes and what kind of call it is, and begins it."""

from dataclasses import replace

import structlog

from iwf.base.side import Side
from iwf.gsmr.cell import cell_in
from iwf.gsmr.notices import notice_in
from iwf.gsmr.position import position_in
from iwf.interworking.call import Context
from iwf.interworking.intake import radio_notices
from iwf.interworking.private import history
from iwf.interworking.private.adhoc_user_call import AdhocUserCall
from iwf.interworking.private.call import PrivateCall
from iwf.interworking.private.controller_call import ControllerCall
from iwf.interworking.record import CallKind, CallRecord
from iwf.legs.cause import Cause
from iwf.legs.leg import Invitation
from iwf.legs.notices import Confirmation, SafetyAlarm
from iwf.legs.setups import AdhocUserSetup, PrivateSetup
from iwf.mapping import Mapper, Refusal
from iwf.mapping.directory import CONTROLLER_CODES, PRIMARY_CONTROLLER, Controller, Whereabouts
from iwf.mcx.wire import location
from iwf.sip.errors import SipSyntaxError
from iwf.sip.multipart import parts_of

log = structlog.get_logger()


def call_user(context: Context, invitation: Invitation, setup: PrivateSetup) -> Cause | None:
    """Returns why the call is refused, if it is."""
    rules, side = context.rules, invitation.dialect.side
    if len(setup.history) > rules.calls.max_forwardings:
        return history.LOOP
    if refusal := context.inquiries.refusal_of(rules, side, setup):
        return refusal
    try:
        to, onward, controller = _route(context, invitation, setup)
    except Refusal as error:
        return Cause.of_status(error.status, error.detail, error.phrase)
    routing = [controller.rule] if controller else []
    if to is Side.FRMCS and (notice := notice_in(setup.caller.user_data)):
        # Before admission, so that an alarm gets through even if its call does not.
        if isinstance(notice, SafetyAlarm):
            radio_notices.tell_alarm(context, invitation, onward, notice, routing)
        elif isinstance(notice, Confirmation) and _takes_texts(context, controller):
            radio_notices.confirm(context, invitation, onward, notice, routing)
            return None
    level = rules.translator.private_level(side, setup)
    if refusal := context.admit(level):
        return refusal
    record = context.new_record(CallKind.PRIVATE, side, level, setup)
    record.routing = routing
    _new_call(context, record, setup, controller).start(invitation, setup, onward, to)
    return None


def _route(
    context: Context, invitation: Invitation, setup: PrivateSetup
) -> tuple[Side, PrivateSetup, Controller | None]:
    """The side that the call goes to, and its set-up there. Raises Refusal."""
    translator, mapper = context.rules.translator, context.rules.mapper
    if invitation.dialect.side is Side.FRMCS:
        onward = translator.private_to_gsmr(setup)
        if controller := _controller(mapper, onward.called, invitation):
            onward = replace(onward, called=mapper.called_to_gsmr(controller.number).uri)
        return Side.GSMR, onward, controller
    if controller := _controller(mapper, setup.called, invitation):
        if mapper.directory.home_of(controller.number) in (None, "gsmr"):
            called = mapper.called_to_gsmr(controller.number).uri
            return Side.GSMR, replace(setup, called=called), controller
        setup = replace(setup, called=controller.number)
    return Side.FRMCS, translator.private_to_frmcs(setup), controller


def _controller(mapper: Mapper, called: str, invitation: Invitation) -> Controller | None:
    if not mapper.directory.is_short_code(called):
        return None
    request, position = invitation.transaction.request, None
    if invitation.dialect.side is Side.FRMCS:
        try:
            position = location.read(parts_of(request))
        except SipSyntaxError as error:  # the default controller is better than none
            log.warning("location not read", call_id=request.call_id, why=str(error))
    position = position or position_in(invitation.setup.caller.user_data)
    return mapper.directory.controller(called, Whereabouts(position, cell_in(request)))


def _takes_texts(context: Context, centre: Controller | None) -> bool:
    """Of a confirmation centre that the table of controllers puts in FRMCS."""
    return (
        centre is not None
        and context.rules.messages.confirmations == "text"
        and context.rules.mapper.directory.home_of(centre.number) == "frmcs"
    )


def _new_call(
    context: Context, record: CallRecord, setup: PrivateSetup, controller: Controller | None
) -> PrivateCall:
    if isinstance(setup, AdhocUserSetup):
        record.group_id = setup.additional_calling
        return AdhocUserCall(context, record, broadcast=setup.broadcast)
    if (
        controller
        and record.origin is Side.GSMR
        and context.rules.calls.controller_call == "adhoc"
        and controller.short_code in CONTROLLER_CODES
        and context.rules.mapper.directory.home_of(controller.number) == "frmcs"
    ):
        # The criteria cannot ask for the secondary or the power supply controller of a place.
        primary = controller.short_code == PRIMARY_CONTROLLER
        position = position_in(setup.caller.user_data) if primary else None
        if position:
            record.routing = ["The MCPTT server chooses the controllers by the caller's position."]
        return ControllerCall(context, record, position)
    return PrivateCall(context, record)
