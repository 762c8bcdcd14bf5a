"""The OpenAPI description of a gateway's API."""

import re
from functools import cache
from http import HTTPStatus
from typing import Any

from pydantic import TypeAdapter

from iwf.gateway import guesses
from iwf.gateway.routes import routes_of

_TITLES = {"onboard": ("OBapp", "ETSI TS 103 765-3"), "trackside": ("TSapp", "ETSI TS 103 765-4")}
_ABOUT = (
    "The endpoints follow {} V1.1.1. The shapes of the JSON are this project's guesses, "
    "and are not known to conform to UIC FFFIS-7950. It is served over HTTP/2 with mutual TLS."
)


@cache
def description(gateway: str) -> dict[str, Any]:
    schemas: dict[str, Any] = {}

    def content(kind: Any, media_type: str = "application/json") -> dict[str, Any]:
        if kind is None:
            return {}
        # As the item of a list, a model is written as a reference.
        wrapped = TypeAdapter(list[kind]).json_schema(ref_template="#/components/schemas/{model}")
        schemas.update(wrapped.get("$defs", {}))
        return {"content": {media_type: {"schema": wrapped["items"]}}}

    (title, text), paths = _TITLES[gateway], dict[str, Any]()
    error = {"description": "Refused. The detail says why.", **content(guesses.ErrorData)}
    for path, route in routes_of(gateway):
        media_type = "text/event-stream" if route.name == "events" else "application/json"
        answers = {
            str(status): {"description": HTTPStatus(status).phrase, **content(kind, media_type)}
            for status, kind in route.answers.items()
        }
        names = re.findall(r"\{(\w+)\}", path)
        operation = paths.setdefault(path, {})[route.method.lower()] = {
            "operationId": route.name + ("" if guesses.VERSION in path else "_unversioned"),
            "summary": route.summary,
            "description": f"Clause {route.clauses[gateway != 'onboard']}."
            + " The application's event stream must be open." * route.bound,
            "parameters": [
                {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
                for name in names
            ],
            "responses": answers | dict.fromkeys(("4XX", "5XX"), error),
        }
        if route.body:
            operation["requestBody"] = {"required": True, **content(route.body)}
    return {
        "openapi": "3.1.0",
        "info": {"title": title, "version": guesses.VERSION, "description": _ABOUT.format(text)},
        "security": [{"certificate": []}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"certificate": {"type": "mutualTLS"}},
        },
    }
