"""The endpoints of OBapp and TSapp, from which both the API and its description are made."""

from typing import Any, NamedTuple

from iwf.gateway import guesses as g


class Route(NamedTuple):
    name: str
    method: str
    path: str
    clauses: tuple[str, str]  # in OB and in TS, which lacks some
    summary: str
    answers: dict[int, Any]  # the type of each success's body
    body: type[g.Data] | None = None
    bound: bool = False  # whether the application must have its event stream open


_SESSIONS = "/sessions/{dynamicId}"
_SESSION = _SESSIONS + "/{sessionId}"
_CHANNELS = "/notifications/{dynamicId}/channels"

ROUTES = (
    Route(
        "versions",
        "GET",
        "/versions",
        ("7.3.4", "6.3.4"),
        "List the API's versions",
        {200: list[str]},
    ),
    Route(
        "keepalive",
        "GET",
        "/keepalive",
        ("7.3.5", "6.3.5"),
        "See that the API answers",
        {204: None},
    ),
    Route(
        "register",
        "POST",
        "/registrations",
        ("7.3.1.1", "6.3.1.1"),
        "Register",
        {201: g.RegisteredData},
        g.RegisterData,
    ),
    Route(
        "deregister",
        "DELETE",
        "/registrations/{dynamicId}",
        ("7.3.1.2", "6.3.1.2"),
        "Deregister",
        {204: None},
    ),
    Route(
        "events",
        "GET",
        "/notifications/{dynamicId}/events",
        ("7.3.3.1", "6.3.3.1"),
        "Open the event stream",
        {200: g.Notification},
    ),
    Route(
        "open",
        "POST",
        _SESSIONS,
        ("7.3.2.1", "6.3.2.1"),
        "Open a session",
        {201: g.SessionOpenedData},
        g.SessionOpenData,
        True,
    ),
    Route(
        "sessions", "GET", _SESSIONS, ("7.3.2.6", "6.3.2.6"), "List the sessions", {200: list[str]}
    ),
    Route(
        "status",
        "GET",
        _SESSION,
        ("7.3.2.7", "6.3.2.7"),
        "Describe a session",
        {200: g.SessionStatusData},
    ),
    Route(
        "answer",
        "PUT",
        _SESSION,
        ("7.3.2.4", "6.3.2.4"),
        "Accept or reject a session",
        {201: g.SessionStatusData, 204: None},
        g.IncomingSessionNotificationResponseData,
        True,
    ),
    Route("close", "DELETE", _SESSION, ("7.3.2.2", "6.3.2.2"), "End a session", {204: None}),
    Route(
        "subscriptions",
        "GET",
        _CHANNELS,
        ("7.3.3.7", ""),
        "List the subscriptions",
        {200: list[g.SubscriptionData]},
    ),
    Route(
        "unsubscribe_all",
        "DELETE",
        _CHANNELS,
        ("7.3.3.3", ""),
        "Keep only the general channel",
        {204: None},
    ),
    Route(
        "locate",
        "POST",
        f"{_CHANNELS}/{g.LOCATION}",
        ("7.3.3.6", ""),
        "Subscribe to location reports",
        {200: g.SubscribedData},
        g.LocationSubscriptionData,
        True,
    ),
    Route(
        "subscribe",
        "POST",
        _CHANNELS + "/{channel}",
        ("7.3.3.2", ""),
        "Subscribe to a channel",
        {200: g.SubscribedData},
        None,
        True,
    ),
    Route(
        "unsubscribe",
        "DELETE",
        _CHANNELS + "/{channel}",
        ("7.3.3.4 and 7.3.3.8", ""),
        "Unsubscribe by channel or by subscriptionId",
        {204: None},
    ),
)


def routes_of(gateway: str) -> list[tuple[str, Route]]:
    """Each with its whole path. The list of versions is also served outside any version."""
    root = g.ROOTS[gateway]
    served = [route for route in ROUTES if route.clauses[gateway != "onboard"]]
    return [(f"{root}/versions", ROUTES[0]), *((f"{root}/v{g.VERSION}{r.path}", r) for r in served)]
