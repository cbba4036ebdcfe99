"""Protobuf schemas as descriptors. Confluent's registry gives them so, in base 64; others give their text."""

import re
import subprocess
import sys
from base64 import b64decode
from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

ROOT = "the-schema.proto"
COMPILE_SECONDS = 30
COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")

# Registries expect their readers to have these files, and list no reference for them.
GOOGLE = re.compile(r"google/(protobuf|type)/\w+\.proto")
CONFLUENT = {
    "confluent/type/decimal.proto": """package: "confluent.type" message_type {name: "Decimal"
        field {name: "value" number: 1 label: LABEL_OPTIONAL type: TYPE_BYTES}
        field {name: "precision" number: 2 label: LABEL_OPTIONAL type: TYPE_UINT32}
        field {name: "scale" number: 3 label: LABEL_OPTIONAL type: TYPE_INT32}}""",
    "confluent/type/variant.proto": """package: "confluent.type" message_type {name: "Variant"
        field {name: "metadata" number: 1 label: LABEL_OPTIONAL type: TYPE_BYTES}
        field {name: "value" number: 2 label: LABEL_OPTIONAL type: TYPE_BYTES}}""",
    "confluent/types/decimal.proto": 'dependency: "confluent/type/decimal.proto" public_dependency: 0',
    "confluent/meta.proto": """package: "confluent" dependency: "google/protobuf/descriptor.proto"
        message_type {name: "Pair"
            field {name: "key" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING}
            field {name: "value" number: 2 label: LABEL_OPTIONAL type: TYPE_STRING}}
        message_type {name: "Rule"
            field {name: "name" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING}
            field {name: "doc" number: 2 label: LABEL_OPTIONAL type: TYPE_STRING}
            field {name: "expr" number: 3 label: LABEL_OPTIONAL type: TYPE_STRING}
            field {name: "sql" number: 4 label: LABEL_OPTIONAL type: TYPE_STRING}}
        message_type {name: "Meta"
            field {name: "doc" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING}
            field {name: "params" number: 2 label: LABEL_REPEATED type: TYPE_MESSAGE
                type_name: ".confluent.Pair"}
            field {name: "tags" number: 3 label: LABEL_REPEATED type: TYPE_STRING}
            field {name: "rules" number: 4 label: LABEL_REPEATED type: TYPE_MESSAGE
                type_name: ".confluent.Rule"}}"""
    + "".join(
        f"""extension {{name: "{name}_meta" number: 1088 label: LABEL_OPTIONAL type: TYPE_MESSAGE
        type_name: ".confluent.Meta" extendee: ".google.protobuf.{name.title().replace("_", "")}Options"}}"""
        for name in ("file", "message", "field", "enum", "enum_value")
    ),
}


def files_of(schema: str, references: Mapping[str, str]) -> list[FileDescriptorProto]:
    """Each file comes after those that it imports, so the schema's own is last."""
    sources, seen = {**references, ROOT: schema}, set()
    files: list[FileDescriptorProto] = []

    def add(name: str) -> None:
        seen.add(name)
        source = sources.get(name)
        if source is None:
            file = _built_in(name)
        else:
            file = (
                None if ";" in source or "{" in source else FileDescriptorProto.FromString(b64decode(source))
            )
        for needed in file.dependency if file else IMPORT.findall(COMMENT.sub("", sources[name])):
            if needed not in seen:
                add(needed)
        files.append(file or _compiled(sources[name], files))
        files[-1].name = name

    add(ROOT)
    return files


def _compiled(text: str, imports: list[FileDescriptorProto]) -> FileDescriptorProto:
    """No name from the registry becomes a path."""
    with TemporaryDirectory() as folder:
        Path(folder, ROOT).write_text(text, "utf-8")
        Path(folder, "in").write_bytes(FileDescriptorSet(file=imports).SerializeToString())
        flags = ["--proto_path=.", "--descriptor_set_in=in", "--descriptor_set_out=out", ROOT]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", *flags]
        done = subprocess.run(protoc, cwd=folder, capture_output=True, text=True, timeout=COMPILE_SECONDS)
        if done.returncode:
            raise ValueError(done.stderr.strip())
        return FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]


def _built_in(name: str) -> FileDescriptorProto:
    file = FileDescriptorProto()
    module = name.replace("/", ".").removesuffix(".proto") + "_pb2"
    if GOOGLE.fullmatch(name) and find_spec(module):
        import_module(module).DESCRIPTOR.CopyToProto(file)
    elif name in CONFLUENT:
        text_format.Parse(f'syntax: "proto3" {CONFLUENT[name]}', file)
    else:
        raise ValueError(f"it imports {name}, and has no reference of that name")
    return file
