"""What is wrong in a case whose keys are each in order. A key with no effect proves nothing."""

import re
from collections.abc import Iterator

from iwf.base.side import Side
from iwf.lab.cases.model import ROLE, Call, Case, Step, suggestion
from iwf.lab.setups import SETUPS
from iwf.mapping.numbers import without_separators

Keys = tuple[str | int, ...]
Fault = tuple[Keys, str]

_GROUPS = ("rec", "group", "broadcast")
_VOICE = ("private", *_GROUPS)
_ALL = (*_VOICE, "text")
_URI = re.compile(r"(?i)(sips?|tel):[^\s<>\"]+")
_OWN_HEADERS = re.compile(r"(?i).|from|to|via|call-id|cseq|contact|content-(type|length)")
# The kinds for which a key has a meaning, from GSM-R and from FRMCS. Other keys suit all.
_CALL_KEYS = {
    "areas": ((), _GROUPS),
    "network": ((), _GROUPS),
    "call_type": ((), _VOICE),
    "priority": (_VOICE, _VOICE),
    "position": (_VOICE, _GROUPS),
    "user_data": (_ALL, _VOICE),
    "forwarded_by": (("private",), ()),
    "headers": (_ALL, _VOICE),
    "text": (("text",), ("text",)),
    "binary": ((), ("text",)),
    "format": (("text",), ()),
    "alias_holder": (("private", "text"), ("private",)),
    "steps": (_VOICE, _VOICE),
}
_EXPECT_KEYS = {
    **dict.fromkeys(("areas", "unknown_areas"), (_GROUPS, _GROUPS)),
    **dict.fromkeys(("call_type", "alert"), (_GROUPS, ())),
    **dict.fromkeys(("connected", "forwardings", "reply_user_data"), (("private",), ("private",))),
    **dict.fromkeys(("priority", "rings", "position", "user_data"), (_VOICE, _VOICE)),
    **dict.fromkeys(("codec", "encrypted"), (_VOICE, _VOICE)),
    **dict.fromkeys(("text", "reports"), (("text",), ("text",))),
}
_OUTCOMES = {"delivered": ("text",), "heard": _VOICE, "answered": _VOICE, "ringing": ("private",)}
# For each action: the kinds that have it, its own keys with the one it needs, its expectations.
_STEPS: dict[str, tuple[tuple[str, ...], str, str | None, str]] = {
    "speak": (_VOICE, "by seconds audio area", None, "heard share within"),
    "take_floor": (_GROUPS, "by", None, "within"),
    "release_floor": (_GROUPS, "by", None, "within"),
    "hold": (("private",), "by", None, "within"),
    "resume": (("private",), "by", None, "within"),
    "dial": (("private",), "by digits", "digits", "within"),
    "transfer": (("private",), "by to", "to", "within transferred connected"),
    "change_areas": (_GROUPS, "areas", "areas", "within areas"),
    "lose_leg": (_VOICE, "by area cause", None, "within up areas"),
    "wait": (_VOICE, "seconds", "seconds", "up areas"),
    "hang_up": (_VOICE, "by area cause", None, "within up areas cause"),
}


def faults_in(case: Case) -> Iterator[Fault]:
    if case.setup and case.setup not in SETUPS:
        yield ("setup",), f"there is no setup {case.setup!r}{suggestion(case.setup, SETUPS)}"
    yield from _of_call(case)
    for index, call in enumerate(case.then):
        yield from ((("then", index, *keys), cause) for keys, cause in _of_call(call))


def _of_call(call: Call) -> Iterator[Fault]:
    what = f"a case of kind {call.kind} from {call.origin}"
    column = call.origin is Side.FRMCS
    for path, table, meanings in (((), call, _CALL_KEYS), (("expect",), call.expect, _EXPECT_KEYS)):
        for key in table.given:
            if key in meanings and call.kind not in meanings[key][column]:
                yield (*path, key), f"{'.'.join((*path, key))} has no meaning in {what}"
    if call.kind not in _OUTCOMES.get(call.outcome, _ALL):
        fitting = [name for name, kinds in _OUTCOMES.items() if call.kind in kinds]
        choice = f"{', '.join(fitting)} or refused"
        yield ("expect", "outcome"), f"the outcome of {what} is {choice}, not {call.outcome}"
    status = call.expect.status
    if status and (call.outcome == "ringing" or (status >= 300) != (call.outcome == "refused")):
        yield ("expect", "status"), f"status {status} contradicts the outcome {call.outcome}"
    if call.steps and call.outcome == "refused":
        yield ("steps",), "a call that is refused has no steps"
    if call.expect.areas is not None and call.outcome == "refused":
        yield ("expect", "areas"), "a call that is refused reaches no areas"
    if call.call_type and not re.fullmatch(r"[\w.-]+", ROLE.sub("_", call.call_type)):
        yield ("call_type",), "call_type is one word, such as FRMCS_CT_MULTITRAIN_NORMAL"
    for name in call.headers:
        if _OWN_HEADERS.fullmatch(name):
            yield ("headers", name), f"the lab writes the header {name} itself"
    yield from _of_addresses(call)
    yield from _of_answers(call)
    for index, step in enumerate(call.steps or ()):
        yield from ((("steps", index, *keys), cause) for keys, cause in _of_step(call, step))


def _of_addresses(call: Call) -> Iterator[Fault]:
    from_gsmr = call.origin is Side.GSMR
    if call.called is None and (from_gsmr or not call.is_group):
        yield (), "called is missing"
    if call.called and call.areas:
        yield ("areas",), "give called or areas, not both"
    if call.kind == "text" and (call.text is None) == (call.binary is None):
        yield (), "text is missing" if call.text is None else "give text or binary, not both"
    if from_gsmr and (call.priority or 0) > 4:
        yield ("priority",), "the priority of a call from GSM-R is an eMLPP level, from 0 to 4"
    if from_gsmr and call.alias and not (call.user_data or "00").startswith("00"):
        yield ("user_data",), "user_data must begin with 00, as the alias is added as an element"
    for key in ("called", "caller", "alias", "forwarded_by"):
        value: str | None = getattr(call, key)
        if value is None or ROLE.search(value) or (key == "called" and call.is_group):
            continue
        digits = without_separators(value)
        if from_gsmr and key == "alias":
            if not re.fullmatch("[0-9]{1,24}", digits):
                yield (key,), f"the alias of a GSM-R user is a functional number, not {value!r:.60}"
        elif not (re.fullmatch(r"\+?[0-9]{1,24}", digits) or _URI.fullmatch(value)):
            yield (key,), f"{key}: {value!r:.60} is no number and no URI; write a space as %20"


def _of_answers(call: Call) -> Iterator[Fault]:
    for index, answer in enumerate(call.answers):
        if call.kind != "private" and (set(answer.given) - {"user"}) != {"status"}:
            yield ("answers", index), f"an answer in a case of kind {call.kind} has only a status"
        elif answer.forward_to and (answer.status or answer.user_data or answer.after):
            yield ("answers", index), "a user who forwards a call does not answer or refuse it"
        elif answer.user and (call.kind == "text" or (call.is_group and call.origin is Side.GSMR)):
            yield ("answers", index, "user"), "here the server refuses for all, so leave out user"


def _of_step(call: Call, step: Step) -> Iterator[Fault]:
    kinds, keys, needed, expectations = _STEPS[step.do]
    in_frmcs = call.by_caller(step) == (call.origin is Side.FRMCS)
    if call.kind not in kinds:
        yield ("do",), f"a case of kind {call.kind} has no step {step.do}"
    if needed and needed not in step.given:
        yield (), f"the step {step.do} needs {needed}"
    for key in step.given:
        if key not in ("do", "expect", *keys.split()):
            yield (key,), f"{key} has no meaning in the step {step.do}"
    for key in step.expect.given:
        if key not in expectations.split():
            yield ("expect", key), f"expect.{key} has no meaning in the step {step.do}"
    if step.do in ("take_floor", "release_floor", "transfer") and not in_frmcs:
        hint = "" if step.do == "transfer" else "; a GSM-R user asks for the floor by speaking"
        yield ("by",), f"{step.do} is a step of the FRMCS user{hint}"
    to_areas = call.is_group and call.origin is Side.FRMCS
    if (step.areas or step.expect.areas is not None) and not to_areas:
        yield (), "only a group call from FRMCS has several areas"
    if step.area and (in_frmcs or not to_areas):
        yield ("area",), "area picks one of the GSM-R areas that a call from FRMCS has reached"
    if call.outcome == "ringing" and step.do not in ("wait", "hang_up"):
        yield ("do",), f"a call that only rings has no step {step.do}"
