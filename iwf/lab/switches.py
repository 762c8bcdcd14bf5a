"""The ways in which lawful networks differ. Each simulated network can be set to any of them."""

from collections.abc import Iterable, Iterator
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError


class _Switches(BaseModel):
    model_config = ConfigDict(extra="forbid", validate_assignment=True, allow_inf_nan=False)


class GsmrSwitches(_Switches):
    echo: bool = Field(
        default=True, description="The register invites the dispatcher who has started the call."
    )
    renames_caller: bool = Field(
        default=False, description="That echo names the group as its caller, not the GCRep."
    )
    answer_delay: float = Field(
        default=0, ge=0, description="Seconds until a dispatcher's call is answered."
    )
    stalls: bool = Field(
        default=False, description="Every second call of a dispatcher gets 183 and then nothing."
    )
    challenges: bool = Field(
        default=False, description="Every second call of a dispatcher gets 407."
    )
    gives_cause: bool = Field(
        default=True, description="The BYE at a group call's end has a Reason header."
    )
    clears_old_leg: bool = Field(
        default=False, description="A dispatcher who joins again gets BYE on its former leg."
    )


class FrmcsSwitches(_Switches):
    echo: bool = Field(
        default=True, description="The GCRep is alerted and invited to a call that it has started."
    )
    renames_caller: bool = Field(
        default=False, description="That echo names a gateway as its caller."
    )
    answer_delay: float = Field(
        default=0.02, ge=0, description="Seconds until an ad hoc call is answered."
    )
    rings: bool = Field(default=False, description="A group call gets 180 before its answer.")
    floor_priority: int = Field(
        default=15, ge=1, le=255, description="The highest that a member may use; 10 pre-empts."
    )
    answer_names_group: Literal["calling-group-id", "request-uri", "no"] = Field(
        default="calling-group-id", description="Where that answer names the ad hoc group."
    )
    alert_delay: float = Field(default=0, ge=0, description="Seconds until an alert is acted on.")
    alert_names_group: bool = Field(
        default=True, description="The answer to an alert names its group."
    )
    receipts: bool = Field(
        default=True, description="An alert and its cancellation each get a receipt."
    )
    receipt_delay: float = Field(default=0, ge=0, description="Seconds until a receipt is sent.")
    ends_with_initiator: bool = Field(
        default=False, description="A call ends when its initiator leaves (TS 24.379 6.3.8.1)."
    )
    ends_with_alert: bool = Field(
        default=True, description="A call ends when its alert is cancelled (FRS 10.11.2.31)."
    )
    honours_release: bool = Field(
        default=True, description="A BYE that asks for it ends the call for everyone."
    )
    cancels_for_leaver: bool = Field(
        default=False,
        description="A member who leaves the call gets a cancellation of the alert, and the alert "
        "again when it rejoins (TS 24.379 17.4.3.2 step 2A, 17.4.4.1.1 step 12A).",
    )
    only_initiator_cancels: bool = Field(
        default=False, description="Anybody else's cancellation of an alert gets 404."
    )
    repeats_criteria: bool = Field(
        default=True, description="An invitation in an alert's group has criteria and location."
    )
    alias_in_alert: bool = Field(
        default=True, description="An alert has its initiator's functional alias."
    )
    invitation_lead: float = Field(
        default=0, ge=0, description="Seconds by which a REC's invitation comes before its alert."
    )
    reuses_ids: bool = Field(
        default=False, description="A new group gets the ID and session identity of an ended one."
    )
    challenges: Literal["no", "rejoins", "all"] = Field(
        default="no", description="Which ad hoc requests get 407 every second time."
    )
    no_alert_status: Literal["404", "403"] = Field(
        default="404", description="For a call in an ended alert's group; 403 has warning 187."
    )
    one_leg_each: bool = Field(
        default=False, description="A member who is already in the call gets 486."
    )
    demands_client_id: bool = Field(
        default=False, description="A call without its alert's mcptt-client-id gets 403."
    )
    demands_floor_ssrc: bool = Field(
        default=False,
        description="An offer without mc_floor_ssrc gets 488, and floor messages must have the "
        "server's.",
    )
    fixed_media: bool = Field(
        default=False, description="A re-INVITE that changes ports or mc_floor_ssrc gets 488."
    )


class Switches(_Switches):
    gsmr: GsmrSwitches = Field(default_factory=GsmrSwitches)
    frmcs: FrmcsSwitches = Field(default_factory=FrmcsSwitches)

    @classmethod
    def parse(cls, assignments: Iterable[str]) -> "Switches":
        """Each is like frmcs.echo=false. Raises ValueError."""
        switches, known = cls(), [name for name, _, _ in cls.described()]
        for assignment in assignments:
            name, _, value = (part.strip() for part in assignment.partition("="))
            if name not in known:
                raise ValueError(f"there is no switch {name!r}; `iwf lab switches` lists them")
            side, _, key = name.partition(".")
            try:
                setattr(getattr(switches, side), key, value or "true")
            except ValidationError as error:
                raise ValueError(f"{name}: {error.errors()[0]['msg']}, not {value!r}") from None
        return switches

    @classmethod
    def described(cls) -> Iterator[tuple[str, str, str]]:
        """Name, default and meaning."""
        for side, model in (("gsmr", GsmrSwitches), ("frmcs", FrmcsSwitches)):
            for key, field in model.model_fields.items():
                yield f"{side}.{key}", str(field.default).lower(), field.description or ""
