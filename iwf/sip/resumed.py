"""An established session taken back from its snapshot, after a crash or on another node."""

from collections.abc import Callable, Mapping
from typing import Any

from iwf.sip.dialog import Dialog
from iwf.sip.endpoint import Endpoint
from iwf.sip.message import Response
from iwf.sip.multipart import NO_CONTENT, Content
from iwf.sip.offer_answer import SessionMedia
from iwf.sip.session import CSEQ_CEILING, Profile, Session, SessionListener, State
from iwf.sip.snapshot import Snapshot, SnapshotError
from iwf.sip.transport import Hop

# Requests sent after the snapshot used numbers that nobody wrote down. The part that grows
# with time also stays ahead of an earlier recovery from the same snapshot.
_CSEQ_STEP = 1000
_CSEQ_PER_SECOND = 20


class ResumedSession(Session):
    """Sends a re-INVITE with a fresh offer and our present Contact. Raises SnapshotError.

    `resumed` gets the 2xx. Otherwise the listener's `on_ended` gets a Failure: 481 if the peer
    has no such call, 408 or 503 if it cannot be reached, or the status of its refusal.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        profile: Profile,
        media: SessionMedia,
        listener: SessionListener,
        snapshot: Mapping[str, Any],
        resumed: Callable[[Response], None],
        content: Content = NO_CONTENT,
    ) -> None:
        saved = Snapshot.read(snapshot)
        dialog_id = (saved.call_id, saved.local_tag, saved.remote_tag)
        if dialog_id in endpoint.dialogs:
            raise SnapshotError("that dialog is already in use")
        super().__init__(endpoint, profile, media, listener)
        age = max(0.0, endpoint.clock.wall() - saved.time)
        self.dialog = Dialog(
            endpoint,
            dialog_id,
            saved.local,
            saved.remote,
            saved.target,
            saved.routes,
            Hop.parse(saved.peer),
            Hop.parse(saved.listening),
            min(saved.local_cseq + _CSEQ_STEP + int(age * _CSEQ_PER_SECOND), CSEQ_CEILING),
            saved.remote_cseq,
        )
        self.call_id = saved.call_id
        self.owns_call_id = saved.owns_call_id
        self.peer_allows_update = saved.peer_allows_update
        self.timer.interval, self.timer.min_se = saved.session_expires, saved.min_se
        self.timer.we_refresh = saved.we_refresh
        self.state = State.CONFIRMED
        endpoint.peers.retain(self.dialog.peer.host)
        endpoint.dialogs[dialog_id] = self
        self.modifier.take_back(content, resumed)
