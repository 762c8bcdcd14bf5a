"""What `iwf check` says of the group keys in files, which it opens as a server would."""

from collections.abc import Sequence

from iwf.base.clock import VirtualClock
from iwf.keys import exchange, group_store
from iwf.keys.fault import KeyFault
from iwf.keys.files import KeyFiles
from iwf.keys.group_ring import GroupKeys
from iwf.keys.ring import date_of

_MOST = 50  # keys, each of which takes a pairing


def report(files: KeyFiles, ours: Sequence[str], now: float) -> tuple[list[str], list[str]]:
    """Notes and warnings. `ours` are the identities to which a key may be addressed."""
    settings, transports = files.settings, files.provisioned.group_keys
    held, notes, warnings = GroupKeys(VirtualClock(now)), [], []
    if settings.group_calls == "off":
        return [], []
    for transport in transports[:_MOST]:
        group, i_message = transport.group, transport.i_message
        try:
            responders = group_store.responders(files.ring, i_message, ours)
            opened = exchange.open_message(
                files.ring, i_message, initiator=settings.gms_identity, responders=responders
            )
            for key in group_store.keys_in(opened, transport):
                held.add(key)
        except KeyFault as fault:
            warnings.append(f"a key for {group or 'a group'} is refused: {fault}")
    for group in dict.fromkeys([*settings.preconfigured_groups, *(key.group for key in held)]):
        if current := held.current(group):
            end = held.runs_out(group)
            until = "with no end" if end is None else f"and has keys until {date_of(end)}"
            notes.append(f"{group} uses GMK {current.key.key_id:08x}, {until}.")
        elif not settings.gms_psi and len(transports) <= _MOST:
            warnings.append(held.lack(group))
    return notes, warnings
