"""OBapp and TSapp above HTTP: who may ask what, the errors and the log (OB 7.3, TS 6.3)."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import structlog
from pydantic import ValidationError
from pydantic_core import to_json

from iwf.gateway import guesses
from iwf.gateway.application import Application
from iwf.gateway.context import Binding, Context
from iwf.gateway.core import Gateway, Phase
from iwf.gateway.openapi import description
from iwf.gateway.routes import Route, routes_of
from iwf.gateway.session import Session
from iwf.gateway.session import State as SessionState
from iwf.gateway.world import ApiError, EventStream

log = structlog.get_logger()

LONGEST_BODY = 16_384
LOG_EVENT = "api request"


class Call(NamedTuple):
    method: str
    path: str
    body: bytes
    names: frozenset[str] | None  # in the verified certificate; None without one
    source: str


class Reply(Protocol):
    def respond(self, status: int, body: bytes, headers: Mapping[str, str]) -> None: ...

    def stream(self, lost: Callable[[EventStream, str], None]) -> EventStream:
        """Answers 200. `lost` is called later, never from within a call to the stream."""


@dataclass
class _Request:
    call: Call
    reply: Reply
    parameters: dict[str, str] = field(default_factory=dict)
    data: Any = None
    application: Application | None = None
    logged: dict[str, str | None] = field(
        default_factory=lambda: dict.fromkeys(("appCategory", "staticId"))
    )

    @property
    def app(self) -> Application:
        assert self.application is not None
        return self.application

    @property
    def context(self) -> Context:
        assert self.app.context is not None
        return self.app.context

    @property
    def session(self) -> Session:
        if (session := self.app.sessions.get(self.parameters["sessionId"])) is None:
            raise ApiError(404, "the application has no such sessionId")
        return session


class Api:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway, kind = gateway, gateway.world.settings.gateway
        self._root = guesses.ROOTS[kind]
        self._routes = [
            (re.compile(re.sub(r"\{(\w+)\}", r"(?P<\1>[^/]+)", path.replace(".", r"\."))), route)
            for path, route in routes_of(kind)
        ]
        self._by_certificate: dict[str, list[Application]] = {}
        for name, app in gateway.applications.items():
            self._by_certificate.setdefault(app.profile.certificate or name, []).append(app)

    def handle(self, call: Call, reply: Reply) -> None:
        request = _Request(call._replace(path=call.path.partition("?")[0]), reply)
        try:
            self._serve(request)
        except ApiError as error:
            self._refuse(request, error.status, str(error))
        except Exception:
            log.exception("api request not handled", endpoint=request.call.path[:300])
            self._refuse(request, 500, "the request could not be handled")

    def _refuse(self, request: _Request, status: int, detail: str) -> None:
        request.logged["why"] = detail
        error = guesses.ErrorData(
            resource=request.call.path[:300], cause=guesses.CAUSES[status], detail=detail
        )
        allowed = {route.method for _, route in self._matching(request.call.path)}
        self._send(
            request, status, error, {"allow": ", ".join(sorted(allowed))} if status == 405 else {}
        )

    def _send(
        self,
        request: _Request,
        status: int,
        data: object = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        call = request.call
        self._gateway.world.counts["api_requests", str(status)] += 1
        if status >= 400 or "/sessions" in call.path:  # OB 7.2.7, TS 6.2.6
            write = log.warning if status >= 400 else log.info
            write(
                LOG_EVENT,
                source=call.source,
                method=call.method[:20],
                endpoint=call.path[:300],
                status=status,
                **request.logged,
            )
        body = b"" if data is None else to_json(data, exclude_none=True) + b"\n"
        request.reply.respond(status, body, headers or {})

    def _matching(self, path: str) -> list[tuple[dict[str, str], Route]]:
        return [
            (m.groupdict(), route)
            for pattern, route in self._routes
            if (m := pattern.fullmatch(path))
        ]

    def _own(self, call: Call) -> Sequence[Application]:
        return [
            app for name in sorted(call.names or ()) for app in self._by_certificate.get(name, ())
        ]

    def _serve(self, request: _Request) -> None:
        call, own = request.call, self._own(request.call)
        matching = self._matching(call.path)
        if matching and "sessionId" in matching[0][0]:
            request.logged["sessionId"] = matching[0][0]["sessionId"][:100]
        if len(own) == 1:
            request.logged |= {"appCategory": own[0].profile.category, "staticId": own[0].name}
        if call.names is None:
            raise ApiError(401, "a client certificate is required")
        if (call.method, call.path) == ("GET", f"{self._root}/openapi.json"):
            self._send(request, 200, description(self._gateway.world.settings.gateway))
            return
        if not matching:
            raise ApiError(404, f"there is no such endpoint; see {self._root}/openapi.json")
        if (
            found := next((pair for pair in matching if pair[1].method == call.method), None)
        ) is None:
            raise ApiError(405, "the endpoint does not take that method")
        request.parameters, route = found
        if dynamic_id := request.parameters.get("dynamicId"):
            # Another application's dynamicId looks like one that does not exist.
            app = next((a for a in own if a.context and a.context.dynamic_id == dynamic_id), None)
            if app is None:
                raise ApiError(404, "no registration of this certificate has that dynamicId")
            request.application = app
            request.logged |= {"appCategory": app.profile.category, "staticId": app.name}
            if route.bound and app.binding is not Binding.BOUND:
                raise ApiError(401, "the application is not locally bound; open its event stream")
        if len(call.body) > LONGEST_BODY:
            raise ApiError(413, f"a body may have {LONGEST_BODY} octets at most")
        if route.body:
            request.data = _read(route.body, call.body)
        if (
            route.name in ("register", "events", "open")
            and self._gateway.phase is not Phase.RUNNING
        ):
            raise ApiError(503, "the gateway is stopping")
        getattr(self, f"_{route.name}")(request)

    def _versions(self, request: _Request) -> None:
        self._send(request, 200, [guesses.VERSION])

    def _keepalive(self, request: _Request) -> None:
        self._send(request, 204)

    def _register(self, request: _Request) -> None:
        data: guesses.RegisterData = request.data
        request.logged |= {"appCategory": data.appCategory, "staticId": data.staticId}
        app = next((app for app in self._own(request.call) if app.name == data.staticId), None)
        if app is None:
            names = ", ".join(sorted(request.call.names or ()))[:200]
            raise ApiError(403, f"the profile gives no such staticId to a certificate for {names}")
        if (data.appCategory, data.couplingMode) != (app.profile.category, app.profile.coupling):
            raise ApiError(403, f"its profile says {app.profile.category}, {app.profile.coupling}")
        dynamic_id = app.register().dynamic_id
        location = {"location": f"{request.call.path}/{dynamic_id}"}
        self._send(request, 201, guesses.RegisteredData(dynamicId=dynamic_id), location)

    def _deregister(self, request: _Request) -> None:
        request.app.deregister()
        self._send(request, 204)

    def _events(self, request: _Request) -> None:
        self._gateway.world.counts["api_requests", "200"] += 1
        request.app.bind(request.reply.stream(request.app.stream_lost))

    def _open(self, request: _Request) -> None:
        session_id = request.logged["sessionId"] = request.app.open_session(request.data).id
        location = {"location": f"{request.call.path}/{session_id}"}
        self._send(request, 201, guesses.SessionOpenedData(sessionId=session_id), location)

    def _sessions(self, request: _Request) -> None:
        self._send(request, 200, list(request.app.sessions))

    def _status(self, request: _Request) -> None:
        self._send(request, 200, request.session.status())

    def _answer(self, request: _Request) -> None:
        session, data = request.session, request.data
        if data.incomingSessionAppResponse == "accepted":
            request.app.answer(session, data.localAppIPAddress.ip)
            self._send(request, 201, session.status(), {"location": request.call.path})
        else:
            request.app.answer(session, None)
            self._send(request, 204)

    def _close(self, request: _Request) -> None:
        if (session := request.session).state is SessionState.OFFERED:
            request.app.answer(session, None)
            self._send(request, 204)
        else:
            session.close(
                "the application has ended it", tell=False, done=lambda: self._send(request, 204)
            )

    def _subscriptions(self, request: _Request) -> None:
        self._send(request, 200, request.context.channels.listed())

    def _unsubscribe_all(self, request: _Request) -> None:
        request.context.channels.clear()
        self._send(request, 204)

    def _locate(self, request: _Request) -> None:
        name = request.context.channels.subscribe(guesses.LOCATION, request.data)
        self._send(request, 200, guesses.SubscribedData(subscriptionId=name, locReportId=name))

    def _subscribe(self, request: _Request) -> None:
        name = request.context.channels.subscribe(request.parameters["channel"])
        self._send(request, 200, guesses.SubscribedData(subscriptionId=name))

    def _unsubscribe(self, request: _Request) -> None:
        request.context.channels.unsubscribe(request.parameters["channel"])
        self._send(request, 204)


def _read(model: type[guesses.Data], body: bytes) -> guesses.Data:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        faults = (
            f"{'.'.join(map(str, each['loc'])) or 'the body'}: {each['msg']}"
            for each in error.errors()[:4]
        )
        raise ApiError(400, "; ".join(faults)) from None
