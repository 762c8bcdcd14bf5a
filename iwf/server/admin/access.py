"""How a route declares who may use it, learns who asks, and adds to the audit log."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from re import Pattern
from typing import Annotated, Any, NamedTuple, TypeVar

from fastapi import APIRouter, Depends, Request
from fastapi.routing import APIRoute
from starlette.routing import compile_path

from iwf.config.roles import Role

__all__ = ["By", "Person", "Role", "Who", "for_anyone", "needs"]

F = TypeVar("F", bound=Callable[..., Any])
SHORT_BODY = 4096


@dataclass(frozen=True)
class Access:
    roles: tuple[Role, ...]  # any one will do; with none, the route is open
    export: bool = False
    body: int = SHORT_BODY


def needs(
    role: Role, *others: Role, export: bool = False, body: int = SHORT_BODY
) -> Callable[[F], F]:
    """Goes below the route's own decorator. Any one of the roles will do.

    Every request but GET and HEAD is audited, and those too if they are an `export`. `body` is
    the most bytes that the request may bring.
    """
    return _declaring(Access((role, *others), export, body))


def for_anyone(route: F) -> F:
    """For what tells nothing of calls or peers, and must be had without a credential."""
    return _declaring(Access(()))(route)


def _declaring(access: Access) -> Callable[[F], F]:
    def declare(route: F) -> F:
        route.access = access  # type: ignore[attr-defined]
        return route

    return declare


@dataclass
class Person:
    """Who makes one request. `name` is for histories, and `roles` has the included ones too."""

    name: str
    roles: frozenset[Role]
    proof: str  # "none", "token", "account", "certificate" or "oidc"
    subject: str | None = None  # the provider's lasting name for the person
    address: str = ""
    notes: dict[str, Any] = field(default_factory=dict)

    def note(self, **details: Any) -> None:
        """Adds JSON values to the line that the audit log gets when the request is answered."""
        self.notes.update(details)


class RefusedError(Exception):
    def __init__(self, status: int, why: str, person: Person | None = None) -> None:
        super().__init__(why)
        self.status, self.person = status, person


async def _person(request: Request) -> Person:
    person: Person = request.scope["person"]
    return person


Who = Annotated[Person, Depends(_person)]


async def _by(who: Who) -> str:
    return who.address if who.proof in ("none", "token") else f"{who.name} at {who.address}"


By = Annotated[str, Depends(_by)]  # for the server's log


class Rule(NamedTuple):
    method: str
    path: str
    pattern: Pattern[str]
    access: Access


def rules_of(router: APIRouter, prefix: str = "") -> Iterable[Rule]:
    """Also puts the roles into each route's description. Raises TypeError for one that has none."""
    for route in router.routes:
        if not isinstance(route, APIRoute):
            raise TypeError(f"{route} is not a plain route, so its role is not known")
        path, access = prefix + route.path, getattr(route.endpoint, "access", None)
        if not isinstance(access, Access):
            raise TypeError(f"{path} has no role: give it @needs(...)")
        route.openapi_extra = {**(route.openapi_extra or {}), "x-roles": list(access.roles)}
        for method in sorted(route.methods or ()):
            yield Rule(method, path, compile_path(path)[0], access)
