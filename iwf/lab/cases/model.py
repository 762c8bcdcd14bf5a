"""The format of a case file. docs/reference/cases.md describes each key."""

import difflib
import re
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from iwf.base.settings import Section
from iwf.base.side import Side
from iwf.lab.cast import ROLES
from iwf.lab.speech import recording
from iwf.lab.switches import Switches
from iwf.mapping.tables import Position

VERSION = 1
ROLE = re.compile(r"\$\{([^{}]*)\}")
# What neither a terminal nor XML can be given as it is.
CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028-\\u202e\\ud800-\\udfff\\ufffe\\uffff]")
NOBODY = "nobody"

Kind = Literal["private", "rec", "group", "broadcast", "text"]
Outcome = Literal["heard", "answered", "ringing", "refused", "delivered"]
Who = Literal["caller", "called", "gsmr", "frmcs"]
Action = Literal[
    "speak", "take_floor", "release_floor", "hold", "resume", "dial", "transfer", "change_areas",
    "lose_leg", "wait", "hang_up",
]  # fmt: skip
_SAME_AS = {"gsm_r": "gsmr", "call": "private", "message": "text", "take_the_floor": "take_floor"}
_SAME_AS |= {"lose_a_leg": "lose_leg", "hangup": "hang_up", "callee": "called"}


def suggestion(word: str, known: Any) -> str:
    close = difflib.get_close_matches(word, list(known), 1)
    return f"; did you mean {close[0]}?" if close else ""


def _word(*choices: str) -> BeforeValidator:
    """In any letter case, and with a space or a hyphen for the underscore."""

    def read(value: object) -> str:
        word = re.sub(r"[\s-]+", "_", str(value).strip().lower())
        word = _SAME_AS.get(word, word)
        if not isinstance(value, str) or word not in choices:
            hint = suggestion(word, choices)
            raise ValueError(f"{value!r:.60} is not one of {', '.join(choices)}{hint}")
        return word

    return BeforeValidator(read)


def _words(text: str) -> str:
    if not (text := text.strip()):
        raise ValueError("is empty")
    if control := CONTROL.search(text):
        raise ValueError(f"holds a line break or a control character, {control[0]!r}")
    return text


def _line(text: str) -> str:
    if not (text := _words(text)).replace("\u00a0", " ").isprintable():
        raise ValueError(f"{text!r:.60} holds an invisible character")
    for role in ROLE.findall(text):
        if role not in ROLES:
            raise ValueError(f"there is no role ${{{role}}}{suggestion(role, ROLES)}")
    return text


def _hex(text: str) -> str:
    if not re.fullmatch(r"(?:[0-9A-F]{2})+", digits := "".join(text.split()).upper()):
        raise ValueError(f'{text!r:.60} is not octets in hexadecimal, like "0003FF"')
    return digits


def position_of(text: str) -> Position:
    """Raises ValueError."""
    try:
        position = Position(*map(float, text.split(",")))
    except (TypeError, ValueError):
        raise ValueError("should be [latitude, longitude] in degrees, like [48.2, 16.2]") from None
    if not (abs(position.latitude) <= 90 and abs(position.longitude) <= 180):
        raise ValueError(f"{text} is not a latitude and a longitude in degrees")
    return position


def _place(value: object) -> str:
    text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    if not ROLE.fullmatch(text):
        position_of(text)
    return _line(text)


def _figure(value: object) -> object:
    """A role stands as 0 until it is filled, which makes it digits."""
    if isinstance(value, str) and ROLE.fullmatch(_line(value)):
        return 0
    return int(value) if isinstance(value, str) and re.fullmatch("[0-9]{1,6}", value) else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | dict) else value


def _switches(table: dict[str, Any]) -> dict[str, Any]:
    """A key in quotation marks, as in "frmcs.echo" = false, is the same as one without."""
    nested: dict[str, Any] = {}
    for name, value in table.items():
        side, dot, key = name.partition(".")
        if dot or isinstance(value, dict):
            nested.setdefault(side, {}).update({key: value} if dot else value)
        else:
            nested[name] = value
    return nested


Words = Annotated[str, AfterValidator(_words)]
Line = Annotated[str, AfterValidator(_line)]
Lines = Annotated[list[Line], BeforeValidator(_listed)]
Hex = Annotated[str, AfterValidator(_hex)]
Place = Annotated[str, BeforeValidator(_place)]
Seconds = Annotated[float, Field(gt=0, le=3600)]
Status = Annotated[int, Field(ge=200, le=699)]
Priority = Annotated[int, Field(ge=0, le=999_999), BeforeValidator(_figure)]
SwitchTable = Annotated[
    Switches, BeforeValidator(lambda value: _switches(value) if isinstance(value, dict) else value)
]


class _Table(Section):
    # No guessing: +4318820001 without quotation marks is a number that has lost its plus.
    model_config = ConfigDict(strict=True)

    @property
    def given(self) -> list[str]:
        return [name for name in type(self).model_fields if name in self.model_fields_set]


class Expect(_Table):
    """Of the set-up. Identities are as the far side gets them."""

    outcome: Annotated[Outcome, _word(*get_args(Outcome))] | None = None
    status: Status | None = None
    within: Seconds | None = None
    reached: Annotated[str, _word(*Side, NOBODY)] | None = None
    areas: Lines | None = None
    unknown_areas: Lines = Field(default=[])
    called: Line | None = None
    caller: Line | None = None
    alias: Line | None = None
    connected: Line | None = None
    priority: Priority | None = None
    call_type: Line | None = None
    alert: bool | None = None
    rings: bool | None = None
    position: Place | None = None
    user_data: Hex | None = None
    reply_user_data: Hex | None = None
    forwardings: Lines | None = None
    codec: Line | None = None
    encrypted: bool | None = None
    text: str | None = None
    text_has: Annotated[str, Field(min_length=1)] | None = None
    reports: (
        Annotated[
            list[Annotated[str, _word("delivered", "read", "failed")]], BeforeValidator(_listed)
        ]
        | None
    ) = None


class StepExpect(_Table):
    heard: bool = True
    share: float = Field(default=0.8, gt=0, le=1)
    within: Seconds | None = None
    up: bool | None = None
    areas: Lines | None = None
    cause: int | None = Field(default=None, ge=1, le=699)
    transferred: bool = True
    connected: Line | None = None


def _playable(path: Path) -> Path:
    recording(path)
    return path


class Step(_Table):
    do: Annotated[Action, _word(*get_args(Action))]
    by: Annotated[Who, _word(*get_args(Who))] | None = None
    seconds: float | None = Field(default=None, ge=0.1, le=3600)
    audio: Annotated[Path, Field(strict=False), AfterValidator(_playable)] | None = None
    area: Line | None = None
    areas: Annotated[Lines, Field(min_length=1)] | None = None
    digits: str | None = Field(default=None, pattern=r"^[0-9*#A-D]{1,32}$")
    to: Line | None = None
    cause: int | None = Field(default=None, ge=1, le=699)
    expect: StepExpect = StepExpect()


class Answer(_Table):
    """What a user or a group of the far network does with a call or a text."""

    user: Line | None = None
    status: int | None = Field(default=None, ge=400, le=699)
    after: Seconds | None = None
    forward_to: Line | None = None
    user_data: Hex | None = None


class Call(_Table):
    origin: Annotated[Side, BeforeValidator(lambda word: Side(word)), _word(*Side)] = Field(
        alias="from"
    )
    kind: Annotated[Kind, _word(*get_args(Kind))]
    called: Line | None = None
    areas: Lines = Field(default=[])
    network: Line | None = None
    call_type: Line | None = None
    caller: Line | None = None
    alias: Line | None = None
    priority: Priority | None = None
    position: Place | None = None
    user_data: Hex | None = None
    forwarded_by: Line | None = None
    headers: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9-]*$")], Line] = Field(
        default={}
    )
    text: str | None = Field(default=None, min_length=1, max_length=10_000)
    binary: Annotated[Hex, Field(max_length=20_000)] | None = None
    format: Annotated[str, _word("cpim", "sms", "text")] | None = None
    alias_holder: Line | None = None
    answers: Annotated[list[Answer], BeforeValidator(_listed)] = Field(default=[])
    timeout: Seconds = 15.0
    steps: (
        list[Annotated[Step, BeforeValidator(lambda v: {"do": v} if isinstance(v, str) else v)]]
        | None
    ) = None
    expect: Expect = Expect()

    @property
    def outcome(self) -> Outcome:
        if self.expect.outcome:
            return self.expect.outcome
        if (self.expect.status or 0) >= 300:
            return "refused"
        return "delivered" if self.kind == "text" else "heard"

    @property
    def is_group(self) -> bool:
        return self.kind in ("rec", "group", "broadcast")

    @property
    def plan(self) -> list[Step]:
        """Its steps, with those that its outcome implies. Nothing is heard unless one speaks."""
        steps = self.steps
        if self.outcome in ("refused", "delivered"):
            return []
        if steps is None:
            steps = [Step(do="hang_up")]
        if self.outcome != "heard" or any(s.do == "speak" and s.expect.heard for s in steps):
            return steps
        reply = [] if self.kind == "broadcast" else [Step(do="speak", by="called")]
        return [Step(do="speak"), *reply, *steps]

    def by_caller(self, step: Step) -> bool:
        if step.by is None and step.do in ("take_floor", "release_floor", "transfer"):
            return self.origin is Side.FRMCS
        return step.by in (None, "caller", self.origin)


class Case(Call):
    name: Words
    title: Words | None = None
    setup: Line | None = None
    switches: SwitchTable | None = None
    then: Annotated[list[Call], BeforeValidator(_listed)] = Field(default=[])

    @property
    def calls(self) -> list[Call]:
        return [self, *self.then]


class CaseFile(_Table):
    version: int
    switches: SwitchTable | None = None
    case: Annotated[list[Case], BeforeValidator(_listed)] = Field(default=[])
