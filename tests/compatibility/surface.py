"""The public surface, as one line an entry.

`python -m tests.compatibility.surface` adds today's entries to `surface.txt`, and never drops one.
Entries are named as a user meets them, so that renaming a private class or module changes none.
"""

import ast
import inspect
import json
import re
from importlib.util import find_spec
from pathlib import Path
from pkgutil import walk_packages
from tempfile import TemporaryDirectory
from typing import get_args, get_origin, get_type_hints, is_typeddict
from urllib.request import ProxyHandler, Request, build_opener

import click
import msgspec
from msgspec import inspect as types

import trustd
from tests.daemons import PATIENCE, DaemonProcess
from trustd.cli.main import main
from trustd.node.settings import Settings
from trustd.protocol.messages import Message
from trustd.protocol.records import Body

SNAPSHOT = Path(__file__).with_name("surface.txt")
PROTOCOL_METHODS = {"__init__", "__enter__", "__exit__", "__aenter__", "__aexit__"}
PRIVATE_METHODS = {"Client.call", "AsyncClient.call"}


def recorded():
    return set(SNAPSHOT.read_text().splitlines())


def current(folder):
    """Runs a daemon in `folder`, for what it serves."""
    daemon = DaemonProcess(folder / "home")
    try:
        daemon.ready()
        document, metrics = json.loads(_get(daemon, "/openapi.json")), _get(daemon, "/metrics")
    finally:
        daemon.stop()
    return {
        *_command("command trustd", main),
        *_shape("setting", types.type_info(Settings)),
        *_routes(document),
        *(f"metric {each}" for each in re.findall(r"^# TYPE (trustd_.*)$", metrics, re.MULTILINE)),
        *_wire(),
        *_exports(),
        *_adapters(),
    }


def _get(daemon, path):
    request = Request(daemon.url + path, headers={"Authorization": f"Bearer {daemon.token}"})
    with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE) as response:
        return response.read().decode()


def _command(name, command):
    yield name
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        if parameter in arguments:
            spellings = [f"{name} argument {arguments.index(parameter)}"]
        else:
            spellings = [f"{name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts)]
        for spelling in spellings:
            yield spelling
            yield from (f"{spelling} = {choice}" for choice in getattr(parameter.type, "choices", ()))
            if not parameter.required:
                yield f"{spelling} (optional)"
            if parameter.multiple or parameter.nargs == -1:
                yield f"{spelling} (repeats)"
            if getattr(parameter, "is_flag", False):
                yield f"{spelling} (takes no value)"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            yield from _command(f"{name} {word}", command.get_command(context, word))


def _routes(document):
    schemas = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            yield route
            yield f"{route} operation {operation['operationId']}"
            for parameter in operation.get("parameters", ()):
                name = f"{route} {parameter['in']} {parameter['name']}"
                yield from _schema(name, parameter["schema"], schemas, request=True)
                if not parameter["required"]:
                    yield f"{name} (optional)"
            for content in operation.get("requestBody", {}).get("content", {}).values():
                yield from _schema(f"{route} body $", content["schema"], schemas, request=True)
            for status, response in operation["responses"].items():
                name = f"{route} reply {status}" if status.isdigit() else "route * error"
                yield name
                for media_type, content in response.get("content", {}).items():
                    yield f"{name} {media_type}"
                    yield from _schema(f"{name} $", content["schema"], schemas, request=False)


def _schema(name, schema, schemas, request):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    if "type" in schema:
        yield f"{name}: {schema['type']}"
    yield from (f"{name} = {value}" for value in schema.get("enum", ()))
    for option in schema.get("anyOf", ()):
        yield from _schema(name, option, schemas, request)
    for field, inner in schema.get("properties", {}).items():
        yield f"{name}.{field}"
        yield from _schema(f"{name}.{field}", inner, schemas, request)
        if request and field not in schema.get("required", ()):
            yield f"{name}.{field} (optional)"
    for suffix, key in (("[]", "items"), (".*", "additionalProperties")):
        if isinstance(schema.get(key), dict):
            yield from _schema(name + suffix, schema[key], schemas, request)


def _wire():
    """Subclasses are known once imported, and `tests.daemons` imports the whole daemon."""
    for message in Message.__subclasses__():
        name = f"wire message {message.__struct_config__.tag}"
        yield name
        yield from _shape(name, types.type_info(message))
    for body in Body.__subclasses__():
        yield from _shape(f"wire record {body.KIND.decode()}", types.type_info(body))


def _shape(name, kind):
    """The fields of a type as msgspec encodes it: by position in an array, by name in a map."""
    if isinstance(kind, types.StructType):
        for position, field in enumerate(kind.fields):
            inner = f"{name} {position}:{field.name}" if kind.array_like else f"{name} {field.encode_name}"
            yield inner
            yield from _shape(inner, field.type)
            if not field.required:
                yield f"{inner} (optional)"
    elif isinstance(kind, types.LiteralType):
        yield from (f"{name} = {value}" for value in kind.values)
    elif isinstance(kind, types.UnionType):
        for option in kind.types:
            yield from _shape(name, option)
    elif isinstance(kind, types.CollectionType):
        yield from _shape(name, kind.item_type)


def _exports():
    for export in trustd.__all__:
        name, value = f"python trustd.{export}", getattr(trustd, export)
        yield name
        if not inspect.isclass(value):
            yield from _function(name, value)
            continue
        bases = [base.__name__ for base in value.__mro__[1:]]
        yield from (f"{name} is a {base}" for base in bases if base in {*trustd.__all__, "Exception"})
        if issubclass(value, msgspec.Struct):
            yield from _parameters(name, inspect.signature(value))
        for member, inner in inspect.getmembers(value):
            built_in = any(inner is getattr(base, member, None) for base in (object, Exception))
            if _is_public(member) and not built_in and f"{export}.{member}" not in PRIVATE_METHODS:
                yield f"{name}.{member}"
                if inspect.isfunction(inner):
                    yield from _function(f"{name}.{member}", inner)


def _is_public(member):
    return not member.startswith("_") or member in PROTOCOL_METHODS


def _function(name, function):
    signature = inspect.signature(function)
    yield from _parameters(name, signature)
    if inspect.iscoroutinefunction(function):
        yield f"{name} (async)"
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD and get_origin(parameter.annotation):
            for options in filter(is_typeddict, get_args(parameter.annotation)):
                for option in get_type_hints(options):
                    yield from (f"{name}({option})", f"{name}({option}) (optional)")


def _parameters(name, signature):
    named = [
        each
        for each in signature.parameters.values()
        if each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    for position, parameter in enumerate(named):
        place = None if parameter.kind is parameter.KEYWORD_ONLY else position
        yield from _parameter(name, parameter.name, place, parameter.default is not parameter.empty)


def _parameter(name, parameter, position, optional):
    yield f"{name}({parameter})"
    if position is not None:
        yield f"{name}({parameter}) at {position}"
    if optional:
        yield f"{name}({parameter}) (optional)"


def _adapters():
    """Read, not imported: `make test` does not install the libraries that they adapt."""
    package = find_spec("trustd.integrations")
    for module in walk_packages(package.submodule_search_locations, f"{package.name}."):
        statements = ast.parse(Path(find_spec(module.name).origin).read_text()).body
        exports = [
            export
            for each in statements
            if isinstance(each, ast.Assign) and ast.unparse(each.targets[0]) == "__all__"
            for export in ast.literal_eval(each.value)
        ]
        yield from (f"python {module.name}.{export}" for export in exports)
        for each in statements:
            if getattr(each, "name", None) in exports:
                yield from _definition(f"python {module.name}.{each.name}", each)


def _definition(name, definition):
    yield name
    if isinstance(definition, ast.ClassDef):
        for member in definition.body:
            if isinstance(member, ast.FunctionDef | ast.AsyncFunctionDef) and _is_public(member.name):
                yield from _definition(f"{name}.{member.name}", member)
        return
    if isinstance(definition, ast.AsyncFunctionDef):
        yield f"{name} (async)"
    arguments = definition.args
    positional = [each.arg for each in arguments.args if each.arg != "self"]
    for position, parameter in enumerate(positional):
        yield from _parameter(
            name, parameter, position, position >= len(positional) - len(arguments.defaults)
        )
    for each, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        yield from _parameter(name, each.arg, None, default is not None)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        entries = recorded() | current(Path(scratch))
    SNAPSHOT.write_text("".join(f"{entry}\n" for entry in sorted(entries)))
