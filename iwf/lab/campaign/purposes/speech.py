"""Whether speech crosses."""

from iwf.base.side import Side
from iwf.lab.campaign import voice
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.listening import Listener, Piece
from iwf.lab.campaign.verdict import FailedError, UndecidedError


def sound_from(evidence: Evidence, talker: Side) -> list[Piece]:
    """What the other side was sent from the talker's first word until it spoke itself."""
    began, listener = Listener(evidence, talker).began_talking, Listener(evidence, talker.other)
    if began is None:
        raise UndecidedError(f"The call did not last until {talker.label} could speak.")
    evidence.cite(evidence.packets[began])
    reply = listener.began_talking
    end = reply if reply and reply > began else len(evidence.packets)
    return [piece for piece in listener.audio if piece.pcm and began < piece.at < end]


def is_heard(evidence: Evidence, talker: Side) -> str:
    pieces = sound_from(evidence, talker)
    loud = [piece.packet for piece in pieces if voice.is_loud(piece.pcm)]
    evidence.cite(*loud[:1], *loud[-1:])
    likeness = voice.likeness(talker, voice.envelope(b"".join(piece.pcm for piece in pieces)))
    if likeness < voice.LIKENESS:
        got = "sound that is not that speech" if loud else "silence" if pieces else "no sound"
        raise FailedError(f"{talker.label} spoke, and {talker.other.label} got {got}.")
    return f"{talker.other.label} heard {talker.label} (likeness {likeness:.2f})."


def both_are_heard(evidence: Evidence) -> str:
    return " ".join([is_heard(evidence, evidence.near), is_heard(evidence, evidence.near.other)])
