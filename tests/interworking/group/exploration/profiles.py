"""The settings of the lab's switches under which the link is explored."""

from iwf.lab.switches import Switches

# The default networks, and then each switch that the pure link can tell from its default.
PROFILES = [
    "",
    "gsmr.echo=false",
    "gsmr.renames_caller",
    "gsmr.stalls",
    "gsmr.challenges",
    "gsmr.clears_old_leg",
    "frmcs.echo=false",
    "frmcs.renames_caller",
    "frmcs.answer_names_group=no",
    "frmcs.alert_names_group=false",
    "frmcs.receipts=false",
    "frmcs.ends_with_initiator",
    "frmcs.ends_with_alert=false",
    "frmcs.honours_release=false",
    "frmcs.cancels_for_leaver",
    "frmcs.only_initiator_cancels",
    "frmcs.repeats_criteria=false",
    "frmcs.alias_in_alert=false",
    "frmcs.reuses_ids",
    "frmcs.challenges=rejoins",
    "frmcs.challenges=all",
    "frmcs.one_leg_each",
    "frmcs.demands_client_id",
    # Those that bear on each other, together.
    "frmcs.alert_names_group=false frmcs.receipts=false frmcs.echo=false",
    "frmcs.cancels_for_leaver frmcs.ends_with_initiator frmcs.ends_with_alert=false "
    "frmcs.only_initiator_cancels frmcs.one_leg_each frmcs.demands_client_id frmcs.echo=false",
]
# Any delay is one of the orders that are tried.
DELAYS = {
    "gsmr.answer_delay",
    *(f"frmcs.{name}_delay" for name in ("answer", "alert", "receipt")),
    "frmcs.invitation_lead",
}
# The legs deal with these, and report the same either way.
BELOW_THE_LINK = {
    "gsmr.gives_cause",
    *(f"frmcs.{name}" for name in ("no_alert_status", "demands_floor_ssrc", "fixed_media")),
    "frmcs.floor_priority",
    "frmcs.rings",  # no row of a REC, which is what is explored, takes notice of it
}


class Consulted:
    """Switches that note which of them were looked at, as only those can change an outcome."""

    def __init__(self):
        self.values, self.looked_at = {}, {}
        self.gsmr, self.frmcs = _Side(self, "gsmr"), _Side(self, "frmcs")

    def set(self, profile):
        sides = Switches.parse(profile.split()).model_dump()
        self.values = {(side, name): sides[side][name] for side in sides for name in sides[side]}


class _Side:
    def __init__(self, switches, side):
        self._switches, self._side = switches, side

    def __getattr__(self, name):
        switches, key = self._switches, (self._side, name)
        switches.looked_at[key] = switches.values[key]
        return switches.values[key]
