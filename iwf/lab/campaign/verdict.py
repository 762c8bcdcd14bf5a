"""The four verdicts, and how a purpose gives one."""

from enum import StrEnum


class Verdict(StrEnum):
    """The first of these that any round has is the purpose's."""

    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    PASS = "pass"
    NOT_APPLICABLE = "not applicable"


class VerdictError(Exception):
    """Ends a check with anything but a pass. The text says what was seen."""

    verdict: Verdict


class FailedError(VerdictError):
    verdict = Verdict.FAIL


class UndecidedError(VerdictError):
    verdict = Verdict.INCONCLUSIVE


class InapplicableError(VerdictError):
    verdict = Verdict.NOT_APPLICABLE


def key_name(key: str) -> str:
    """What the user has to write for it."""
    return "frmcs_parties.user_number" if key == "frmcs_number" else key.removesuffix(".number")


def undeclared(key: str) -> InapplicableError:
    return InapplicableError(f"The declaration has no {key_name(key)}.")
