"""Prints the public surface of whichever release is first on the path, as JSON."""

import inspect
import json

import typer
from pydantic import BaseModel

import iwf.config
import iwf.mapping
from iwf.cli import app


def options(command, name):
    yield name
    for parameter in command.params:
        argument = parameter.param_type_name == "argument"
        for spelling in [] if argument else [*parameter.opts, *parameter.secondary_opts]:
            yield f"{name} {spelling}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from options(inner, f"{name} {word}")


def settings(schema, table, name):
    for key, field in table.get("properties", {}).items():
        yield f"setting {name}{key}"
        for kind in field.get("anyOf", [field]):
            yield from (f"setting {name}{key} = {choice}" for choice in kind.get("enum", ()))
            if "$ref" in kind:
                inner = schema["$defs"][kind["$ref"].rpartition("/")[2]]
                yield from settings(schema, inner, f"{name}{key}.")


def names(thing, name, depth=1):
    """With each parameter, and its place if it may be given by position."""
    yield name
    model = isinstance(thing, type) and issubclass(thing, BaseModel)
    if inspect.isfunction(thing) or (isinstance(thing, type) and "__init__" in vars(thing)):
        for place, each in enumerate(inspect.signature(thing).parameters.values()):
            yield f"{name}({each.name}{'' if each.kind is each.KEYWORD_ONLY else f' at {place}'})"
            if each.default is each.empty:
                yield f"required: {name}({each.name})"
    if isinstance(thing, type) and depth:
        members = {*dir(thing), *getattr(thing, "__annotations__", ())}
        members |= set(thing.model_fields if model else ())  # inherited ones too
        for member in sorted(members - set(dir(BaseModel if model else Exception))):
            if not member.startswith("_"):
                yield from names(getattr(thing, member, None), f"{name}.{member}", depth - 1)


def surface():
    yield from options(typer.main.get_command(app), "iwf")
    schema = iwf.config.Settings.model_json_schema()
    yield from settings(schema, schema, "")
    for package in (iwf.config, iwf.mapping):
        for name in package.__all__:
            yield from names(getattr(package, name), f"{package.__name__}.{name}")


if __name__ == "__main__":
    print(json.dumps({"from": iwf.__file__, "surface": list(surface())}))
