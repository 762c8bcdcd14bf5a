"""The routes. A route's docstring is its description in the OpenAPI document."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel, Field

from iwf import __version__
from iwf.base.side import Side
from iwf.server.admin import console, models, prometheus
from iwf.server.admin.access import By, Role, Rule, Who, for_anyone, needs, rules_of
from iwf.server.admin.answers import Json, Limit
from iwf.server.admin.cases import case_routes
from iwf.server.admin.channel import Channel
from iwf.server.admin.records import record_routes
from iwf.server.admin.tables import table_routes

_HEALTH_TIME = 2.0
# Only for the description: the guard checks the token before any route is looked at.
_BEARER = Depends(HTTPBearer(auto_error=False, description="Needed unless the API is open."))
_ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": models.Error, "description": "Refused; `detail` says why."},
    "5XX": {"model": models.Error, "description": "The server does not answer."},
}


async def _no_surprises(request: Request) -> None:
    """An option that is misspelt or misplaced must not turn into another action."""
    route = request.scope["route"]
    known = {parameter.alias for parameter in route.dependant.query_params}
    if unknown := sorted(set(request.query_params) - known):
        raise HTTPException(422, f"{unknown[0]}: this action has no such parameter")
    # The empty object is what some clients send for no body.
    if request.method == "POST" and (await request.body()).strip() not in (b"", b"{}"):
        raise HTTPException(422, "this action takes no body; its options go in the query")


Samples = Callable[[], Mapping[str, Any]]
Offset = Annotated[int, Query(ge=0, description="How many to leave out before the first.")]


class Me(BaseModel):
    name: str
    roles: list[Role] = Field(description="With those that they include.")
    proof: str = Field(description="none, token, account, certificate or oidc.")


def make_app(channel: Channel, server_pid: int, own_samples: Samples) -> tuple[FastAPI, list[Rule]]:
    """The guard lets no request through that the rules do not cover."""
    app = FastAPI(
        title="GSM-R <-> FRMCS IWF",
        summary="The admin API. Times are RFC 3339, in UTC.",
        version=__version__,
        openapi_url=None,  # it has a route of ours, with a role
        docs_url=None,  # these pages load scripts from outside
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        causes = (f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
        return Json({"detail": "; ".join(causes)}, 422)

    rules: list[Rule] = []
    for routes in (_pages(app), _probes(channel, server_pid, own_samples)):
        rules += rules_of(routes)
        app.include_router(routes)
    for routes in (
        _views(channel),
        record_routes(channel),
        case_routes(channel),
        table_routes(channel),
        _actions(channel),
    ):
        rules += rules_of(routes, "/api/v1")
        app.include_router(routes, prefix="/api/v1", dependencies=[_BEARER], responses=_ERRORS)
    return app, rules


def _pages(app: FastAPI) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    for path, (content, media_type) in console.FILES.items():
        _serve_file(routes, path, content, media_type)

    @routes.api_route("/api/v1/openapi.json", methods=["GET", "HEAD"])
    @needs(Role.VIEWER)
    async def description() -> Response:
        return Json(app.openapi())

    return routes


def _serve_file(routes: APIRouter, path: str, content: bytes, media_type: str) -> None:
    @routes.get(path)
    @for_anyone
    async def file() -> Response:
        return Response(content, media_type=media_type)


def _probes(channel: Channel, server_pid: int, own_samples: Samples) -> APIRouter:
    routes = APIRouter(tags=["probes"])
    stuck = {"model": models.Error, "description": "Signalling does not answer."}
    not_ready = {"model": models.Health | models.Error, "description": "Not ready."}

    @routes.head("/healthz", include_in_schema=False)
    @routes.get("/healthz", response_model=models.Health, responses={503: stuck})
    @for_anyone
    async def healthz() -> Any:
        """200 while the signalling loop answers, during a drain too."""
        return Json(await channel.do("health", _HEALTH_TIME))

    @routes.head("/readyz", include_in_schema=False)
    @routes.get("/readyz", response_model=models.Health, responses={503: not_ready})
    @for_anyone
    async def readyz() -> Any:
        """200 while new calls are taken. Peers that are down, and alarms, do not count."""
        health = await channel.do("health", _HEALTH_TIME)
        return Json(health, 200 if health["ready"] else 503)

    @routes.get("/metrics", response_class=PlainTextResponse, dependencies=[_BEARER])
    @needs(Role.METRICS)
    async def metrics() -> Response:
        """Metrics for Prometheus."""
        families, own = await channel.ask("metrics"), own_samples()
        families = [
            {**each, "samples": own.get(each["name"], each["samples"])} for each in families
        ]
        text = prometheus.exposition(families, server_pid)
        return Response(text, media_type=prometheus.MEDIA_TYPE)

    return routes


def _views(channel: Channel) -> APIRouter:
    routes = APIRouter(tags=["state"])

    @routes.get("/me", response_model=Me)
    @needs(Role.METRICS)
    async def me(who: Who) -> Any:
        """Whom the server takes the client for."""
        roles = [role for role in Role if role in who.roles]
        return Json({"name": who.name, "roles": roles, "proof": who.proof})

    @routes.get("/status", response_model=models.Status)
    @needs(Role.VIEWER)
    async def status() -> Any:
        """The server's state, alarms and counts."""
        return Json(await channel.ask("status"))

    @routes.get("/peers", response_model=list[models.Peer])
    @needs(Role.VIEWER)
    async def peers() -> Any:
        """The peers of both sides, in order of preference."""
        return Json(await channel.ask("peers"))

    @routes.get("/calls", response_model=list[models.Call])
    @needs(Role.VIEWER)
    async def calls(limit: Limit = 1000, offset: Offset = 0) -> Any:
        """Private calls in progress: the highest priority first, then the latest."""
        return Json(await channel.ask("calls", links=False, limit=limit, offset=offset))

    @routes.get("/calls/{id}", response_model=models.Call)
    @needs(Role.VIEWER)
    async def call(id: str) -> Any:
        """One private call in progress."""
        return Json(await channel.ask("call", id=id, link=False))

    @routes.get("/links", response_model=list[models.Link])
    @needs(Role.VIEWER)
    async def links(limit: Limit = 1000, offset: Offset = 0) -> Any:
        """Group links in progress, RECs first."""
        return Json(await channel.ask("calls", links=True, limit=limit, offset=offset))

    @routes.get("/links/{id}", response_model=models.Link)
    @needs(Role.VIEWER)
    async def link(id: str) -> Any:
        """One group link in progress."""
        return Json(await channel.ask("call", id=id, link=True))

    @routes.get("/recent", response_model=list[models.CallRecord])
    @needs(Role.VIEWER)
    async def recent(limit: Limit = 200) -> Any:
        """The calls and links that have ended and still have a ladder, the latest first."""
        return Json(await channel.ask("recent", limit=limit))

    @routes.get("/left", response_model=list[models.Left])
    @needs(Role.VIEWER)
    async def left() -> Any:
        """The links that the IWF was taken out of in the last 15 minutes, the latest first."""
        return Json(await channel.ask("left"))

    @routes.get("/mapping", response_model=models.Mapping)
    @needs(Role.VIEWER)
    async def mapping(
        side: Annotated[Side, Query(alias="from", description="The network of the caller.")],
        address: Annotated[str, Query(max_length=1024, description="A URI or a number.")],
    ) -> Any:
        """Where a call to an address would go under the tables in force, or its refusal."""
        # A + that was not escaped arrives as a space.
        address = re.sub(r"^(|sips?:|tel:) (?=[0-9])", r"\1+", address).strip()
        return Json(await channel.ask("mapping", side=side, address=address))

    @routes.get("/trace", response_model=models.Trace)
    @needs(Role.VIEWER)
    async def trace() -> Any:
        """Whether the signalling is written to pcapng, and where."""
        return Json(await channel.ask("trace"))

    return routes


def _actions(channel: Channel) -> APIRouter:
    routes = APIRouter(tags=["actions"], dependencies=[Depends(_no_surprises)])

    @routes.post("/calls/{id}/release", response_model=models.Done)
    @needs(Role.OPERATOR)
    async def release(id: str, by: By) -> Any:
        """Clears both legs of a private call."""
        return Json(await channel.do("release", id=id, by=by))

    @routes.post("/links/{id}/leave", response_model=models.Leaving)
    @needs(Role.OPERATOR)
    async def leave(id: str, by: By) -> Any:
        """Takes the IWF out of a group call without ending it. A REC goes on in each network."""
        return Json(await channel.do("leave", id=id, by=by))

    @routes.post("/links/{id}/rejoin", response_model=models.Rejoining)
    @needs(Role.OPERATOR)
    async def rejoin(
        id: str,
        by: By,
        raise_again: Annotated[bool, Query(description="Must be true for a REC.")] = False,
    ) -> Any:
        """Rejoins a link that was left. Calling a GSM-R group raises it, if it has ended since."""
        return Json(await channel.do("rejoin", id=id, raise_again=raise_again, by=by))

    @routes.post("/links/{id}/terminate", response_model=models.Done)
    @needs(Role.OPERATOR)
    async def terminate(
        id: str,
        by: By,
        end_emergency: Annotated[bool, Query(description="Must be true for a REC.")] = False,
    ) -> Any:
        """Ends a group call for everyone: kills it in GSM-R, and cancels a REC's alert."""
        return Json(await channel.do("terminate", id=id, end_emergency=end_emergency, by=by))

    @routes.post("/drain", response_model=models.Status)
    @needs(Role.OPERATOR)
    async def drain(
        by: By,
        stop: Annotated[bool, Query(description="Exit afterwards, as on SIGTERM.")] = False,
    ) -> Any:
        """Refuses new calls with 503, and lets the others finish."""
        return Json(await channel.do("drain", stop=stop, by=by))

    @routes.post("/resume", response_model=models.Status)
    @needs(Role.OPERATOR)
    async def resume(by: By) -> Any:
        """Takes new calls again after a drain."""
        return Json(await channel.do("resume", by=by))

    @routes.put("/trace", response_model=models.Trace)
    @needs(Role.OPERATOR)
    async def switch_trace(switch: models.TraceSwitch, who: Who, by: By) -> Any:
        """Switches the pcapng trace on or off."""
        who.note(enabled=switch.enabled)
        return Json(await channel.do("trace", enabled=switch.enabled, by=by))

    return routes
