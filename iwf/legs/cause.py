"""Why a call ended, in the form in which that is relayed to the other side and recorded."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Cause:
    q850: int
    status: int = 480  # for a leg that has not been answered
    text: str = ""
    phrase: str = ""
    warn_code: int = 399
    retry_after: int | None = None
    fault: bool = False  # nobody chose to end the call

    @classmethod
    def of_status(cls, status: int, text: str, phrase: str = "", warn_code: int = 399) -> "Cause":
        return cls(Q850_OF_STATUS.get(status, 127), status, text, phrase, warn_code)

    @classmethod
    def of_shortage(cls, error: Exception) -> "Cause":
        return cls(47, 503, str(error), retry_after=5, fault=True)

    @property
    def preempted(self) -> bool:
        return self.q850 in (8, 9)


NORMAL = Cause(16)
NO_ANSWER = Cause(19, 480, "no answer")
PREEMPTED = Cause(8, 486, "Preemption", fault=True)
BLOCKED = Cause(46, 486, "Precedence call blocked")
NO_MEDIA = Cause(102, 408, "no media", fault=True)
ALREADY_LINKED = Cause(17, 486, "the IWF is already in this group call")
HANDED_OVER = Cause(41, 503, "left for another node or a restart", retry_after=1, fault=True)
GONE = Cause(16, 480, "the call ended while the IWF was away")
SUPERSEDED = Cause(41, 503, "another node has taken the call over", fault=True)
SHUTDOWN = Cause(41, 503, "the IWF is shutting down", retry_after=5, fault=True)

Q850_OF_STATUS = {
    400: 41,
    401: 21,
    402: 21,
    403: 21,
    404: 1,
    407: 21,
    408: 102,
    410: 22,
    433: 24,
    480: 20,
    482: 25,
    483: 25,
    484: 28,
    485: 1,
    486: 17,
    487: 31,
    488: 88,
    500: 41,
    501: 79,
    502: 38,
    503: 41,
    504: 102,
    600: 17,
    603: 21,
    604: 1,
    606: 88,
}
