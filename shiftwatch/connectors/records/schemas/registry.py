"""Schemas by their ids, from a server with the REST calls of Confluent's Schema Registry."""

import re
import time
from collections.abc import Callable
from importlib.util import find_spec
from subprocess import SubprocessError
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode
from uuid import UUID

import orjson

from shiftwatch.connectors.records.decode import BadRecord
from shiftwatch.connectors.records.schemas.login import FLAG, Login
from shiftwatch.connectors.web import Answer, Errands, ask, check_url
from shiftwatch.errors import InputError

Decoder = Callable[[bytes], Any]
# The kind of a schema's id, the id, and the subject of the records that bear it.
Wanted = tuple[str, int | UUID, str]

ID, GUID, GLOBAL_ID = "ids", "guids", "globalIds"
# The registry's own codes for a subject, a version and a schema that it does not have.
NOT_FOUND = (40401, 40402, 40403)
APICURIO_NOT_FOUND = re.compile(r"(Artifact|Content|Version)NotFoundException")
CONTEXT = re.compile(r":\.[^:]*:")
MOST_SCHEMAS, MOST_REFERENCES = 1000, 200
ASK_AGAIN_SECONDS = 10


class RegistryAway(Exception):
    """The record may well be sound, so it must wait."""


class Schema(NamedTuple):
    """`references` are those that it rests on, by name. Each comes after those that it needs itself."""

    type: str
    text: str
    references: dict[str, str]


class Registry:
    """`apicurio` is the address of Apicurio's own calls, if the URL is one of its."""

    def __init__(self, url: str, login: Login | None = None) -> None:
        check_url(FLAG, url)
        if not (find_spec("fastavro") and find_spec("grpc_tools")):
            raise InputError(f"{FLAG} needs the schemas extra: pip install '.[schemas]'")
        self.url, self._login, self._errands = url.rstrip("/"), login or Login(), Errands()
        root = re.match(r"(.*/apis)/(?:ccompat|registry)/", url)
        self.apicurio = root and f"{root[1]}/registry/v2"
        self._decoders: dict[Wanted, Decoder] = {}
        self._unknown: dict[Wanted, tuple[float, str]] = {}

    def decoder(self, kind: str, number: int | UUID, subject: str) -> Decoder:
        """What turns a payload of this schema into JSON's types."""
        if (known := self._decoders.get(wanted := (kind, number, subject))) is not None:
            return known
        until, why = self._unknown.get(wanted, (0, ""))
        if time.monotonic() >= until:
            try:
                schema = self._errands.result(
                    f"the schema {number} of {subject}", lambda: self._fetch(*wanted)
                )
                return _keep(self._decoders, wanted, _compile(schema))
            except ConnectionError as error:
                raise RegistryAway(f"the schema registry at {self.url} cannot be asked: {error}") from None
            except (OSError, ImportError, SubprocessError) as error:
                raise RegistryAway(
                    f"the schema {number} cannot be compiled on this machine: {error}"
                ) from None
            except RegistryAway:
                raise
            except Exception as error:
                why = f"the schema {number} cannot be used: {error!s:.200}"
                _keep(self._unknown, wanted, (time.monotonic() + ASK_AGAIN_SECONDS, why))
        raise BadRecord("unknown-schema", why)

    def _fetch(self, kind: str, number: int | UUID, subject: str) -> Schema:
        if kind == GLOBAL_ID:
            return self._fetch_from_apicurio(number)
        # An id is unique only within a context, which the registry finds from the subject.
        path, query = f"schemas/{kind}/{number}", {"subject": subject} if kind == ID else {}
        try:
            about = self._get(path, query)
        except LookupError:
            if not query:
                raise
            about = self._get(path, query := {})  # the subject need not be named after the topic
        form = {"format": "serialized"} if about.get("schemaType") == "PROTOBUF" else {}
        about = self._get(path, query | form) if form else about
        return Schema(about.get("schemaType", "AVRO"), about["schema"], self._references(about, form, {}))

    def _fetch_from_apicurio(self, number: int | UUID) -> Schema:
        """Its Confluent calls count by content, so there the same number is another schema."""
        if not self.apicurio:
            raise LookupError(f"its id has 8 bytes, as Apicurio's do, and {FLAG} has no /apis/ccompat/ in it")
        answer = self._ask(self.apicurio, path := f"ids/globalIds/{number}?dereference=true")
        if answer.status == 404 and APICURIO_NOT_FOUND.fullmatch(str(answer.fields.get("name"))):
            raise LookupError(f"it is not in the registry ({path})")
        if answer.status != 200 or answer.body.lstrip().startswith(b"<"):
            raise self._refusal(path, answer.status)
        if not answer.body.lstrip().startswith((b"{", b"[", b'"')):
            raise LookupError("with ids of 8 bytes, only Avro and JSON are read")
        return Schema("AVRO", answer.body.decode(), {})

    def _references(
        self, about: dict[str, Any], form: dict[str, str], found: dict[str, str]
    ) -> dict[str, str]:
        context = CONTEXT.match(about.get("subject") or "")
        for reference in about.get("references") or ():
            if (name := reference["name"]) not in found:
                if len(found) >= MOST_REFERENCES:
                    raise ValueError(f"it has over {MOST_REFERENCES} references")
                found[name], subject = "", reference["subject"]
                if context and not CONTEXT.match(subject):
                    subject = context[0] + subject
                path = f"subjects/{quote(subject, safe='')}/versions/{int(reference['version'])}"
                own = self._get(path, {"deleted": "true"} | form)
                self._references(own, form, found)
                del found[name]
                found[name] = own["schema"]
        return found

    def _get(self, path: str, query: dict[str, str]) -> dict[str, Any]:
        status, fields, _ = self._ask(self.url, f"{path}?{urlencode(query)}".rstrip("?"))
        if status == 200 and isinstance(fields.get("schema"), str):
            return fields
        # Any other 404 is a wrong URL, or a proxy with nothing behind it.
        if status == 404 and fields.get("error_code") in NOT_FOUND:
            raise LookupError(f"it is not in the registry ({path})")
        raise self._refusal(path, status)

    def _ask(self, root: str, path: str) -> Answer:
        answer = ask(f"{root}/{path}", self._login.request_headers(), self._login.tls)
        if answer.status == 401:
            self._login.refused()
        return answer

    def _refusal(self, path: str, status: int) -> RegistryAway:
        advice = (
            "check the user and the password, or the token" if status in (401, 403) else "it gave no schema"
        )
        return RegistryAway(
            f"the schema registry at {self.url} answers {path} with status {status}: {advice}"
        )


def _compile(schema: Schema) -> Decoder:
    if schema.type == "JSON":
        return orjson.loads
    if schema.type == "AVRO":
        from shiftwatch.connectors.records.schemas.avro import decoder
    elif schema.type == "PROTOBUF":
        from shiftwatch.connectors.records.schemas.proto import decoder
    else:
        raise LookupError(f"it is of the type {schema.type!s:.40}, which is not read")
    return decoder(schema.text, schema.references)


def _keep(cache: dict[Wanted, Any], wanted: Wanted, entry: Any) -> Any:
    if len(cache) >= MOST_SCHEMAS:
        del cache[next(iter(cache))]
    cache[wanted] = entry
    return entry
