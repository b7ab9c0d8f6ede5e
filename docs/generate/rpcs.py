"""The reference for the gRPC API, from the .proto files and their comments."""

import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

from google.protobuf import descriptor_pb2 as pb

from docs.generate.markdown import link, prose, table

_PROTO = Path(__file__).resolve().parents[2] / "proto"
_Field = pb.FieldDescriptorProto
# protoc names a declaration by its path: the field numbers and indexes that lead to it.
_Path = tuple[int, ...]
_Comments = Callable[[_Path], str]


def blocks() -> Iterator[str]:
    yield "# gRPC API reference"
    yield prose(
        "This is the protobuf package `slotwheel_api.v1`, whose files are in `proto/`. "
        "[Use it from your own program](embedding.md) has clients, and "
        "[controller and agents](controller.md) explains the agents' stream."
    )
    for file in _compiled():
        comments = _comments_in(file)
        yield f"## `{Path(file.name).name}`"
        yield prose(comments((file.SYNTAX_FIELD_NUMBER,)))
        for at, service in enumerate(file.service):
            yield from _service(service, (file.SERVICE_FIELD_NUMBER, at), comments)
        for at, message in enumerate(file.message_type):
            yield from _message("", message, (file.MESSAGE_TYPE_FIELD_NUMBER, at), comments)
        for at, enum in enumerate(file.enum_type):
            yield from _enum("", enum, (file.ENUM_TYPE_FIELD_NUMBER, at), comments)


def _compiled() -> list[pb.FileDescriptorProto]:
    """The operators' file first. The stubs will not do, since they keep no comments."""
    sources = [str(path.relative_to(_PROTO)) for path in _PROTO.rglob("*.proto")]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "api.binpb")
        protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_source_info"]
        subprocess.run([*protoc, f"--descriptor_set_out={out}", *sources], cwd=_PROTO, check=True)
        files = pb.FileDescriptorSet.FromString(out.read_bytes()).file
    return sorted(files, key=lambda file: (Path(file.name).stem != "controller", file.name))


def _comments_in(file: pb.FileDescriptorProto) -> _Comments:
    found = {
        tuple(place.path): textwrap.dedent(place.leading_comments + place.trailing_comments)
        for place in file.source_code_info.location
    }
    return lambda path: found.get(path, "")


def _service(service: pb.ServiceDescriptorProto, path: _Path, comments: _Comments) -> Iterator[str]:
    yield f"### `{service.name}`"
    yield prose(comments(path))
    rows = (
        (
            f"`{call.name}`",
            "stream of " * call.client_streaming + _linked(call.input_type),
            "stream of " * call.server_streaming + _linked(call.output_type),
            comments((*path, service.METHOD_FIELD_NUMBER, at)),
        )
        for at, call in enumerate(service.method)
    )
    yield table(("Call", "Takes", "Returns", "What it does"), rows)


def _message(
    outer: str, message: pb.DescriptorProto, path: _Path, comments: _Comments
) -> Iterator[str]:
    name = outer + message.name
    yield f"### `{name}`"
    yield prose(comments(path))
    rows = (
        (
            f"`{field.name}`",
            str(field.number),
            _type_in(message, field),
            comments((*path, message.FIELD_FIELD_NUMBER, at)),
        )
        for at, field in enumerate(message.field)
    )
    yield table(("Field", "Number", "Type", "Meaning"), rows)
    for at, inner in enumerate(message.nested_type):
        if not inner.options.map_entry:
            inner_path = (*path, message.NESTED_TYPE_FIELD_NUMBER, at)
            yield from _message(f"{name}.", inner, inner_path, comments)
    for at, enum in enumerate(message.enum_type):
        yield from _enum(f"{name}.", enum, (*path, message.ENUM_TYPE_FIELD_NUMBER, at), comments)


def _enum(
    outer: str, enum: pb.EnumDescriptorProto, path: _Path, comments: _Comments
) -> Iterator[str]:
    yield f"### `{outer}{enum.name}`"
    yield prose(comments(path))
    rows = (
        (f"`{value.name}`", str(value.number), comments((*path, enum.VALUE_FIELD_NUMBER, at)))
        for at, value in enumerate(enum.value)
    )
    yield table(("Value", "Number", "Meaning"), rows)


def _type_in(message: pb.DescriptorProto, field: _Field) -> str:
    for inner in message.nested_type:
        if inner.options.map_entry and field.type_name.endswith(f".{inner.name}"):
            key, value = map(_type, inner.field)
            return f"map from {key} to {value}"
    if field.proto3_optional:
        return f"optional {_type(field)}"
    if field.HasField("oneof_index"):
        return f"{_type(field)}, one of `{message.oneof_decl[field.oneof_index].name}`"
    return "repeated " * (field.label == _Field.LABEL_REPEATED) + _type(field)


def _type(field: _Field) -> str:
    if field.type_name:
        return _linked(field.type_name)
    return f"`{_Field.Type.Name(field.type).removeprefix('TYPE_').lower()}`"


def _linked(full_name: str) -> str:
    return link(full_name.removeprefix(".slotwheel_api.v1."))
