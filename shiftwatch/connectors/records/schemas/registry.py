"""Schemas by their ids, from a server with the REST calls of Confluent's Schema Registry."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.util import find_spec
from subprocess import SubprocessError
from typing import Any
from urllib.parse import quote

import orjson

from shiftwatch.connectors.records.decode import BadRecord
from shiftwatch.connectors.web import ask, check_url, tls_context
from shiftwatch.errors import InputError

Decoder = Callable[[bytes], Any]

FLAG = "--schema-registry"
# The registry's own codes for a subject, a version and a schema that it does not have.
NOT_FOUND = (40401, 40402, 40403)
MOST_SCHEMAS, MOST_REFERENCES = 1000, 200
ASK_AGAIN_SECONDS = 10


class RegistryAway(Exception):
    """The record may well be sound, so it must wait."""


@dataclass(eq=False)
class Registry:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: str | None = None
    cert: str | None = None
    key: str | None = None
    key_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_url(FLAG, self.url)
        if bool(self.username) != bool(self.password):
            raise InputError(
                f"{FLAG}-username and a password need each other. The password comes from "
                f"{FLAG}-password-file or SHIFTWATCH_SCHEMA_REGISTRY_PASSWORD"
            )
        if not (find_spec("fastavro") and find_spec("grpc_tools")):
            raise InputError(f"{FLAG} needs the schemas extra: pip install '.[schemas]'")
        self._login = (self.username, self.password) if self.username and self.password else None
        self._tls = tls_context(FLAG, self.ca, self.cert, self.key, self.key_password)
        self._decoders: dict[int, Decoder] = {}
        self._unknown: dict[int, tuple[float, str]] = {}

    def decoder(self, number: int) -> Decoder:
        """What turns a payload of this schema into JSON's types."""
        if (known := self._decoders.get(number)) is not None:
            return known
        until, why = self._unknown.get(number, (0, ""))
        if time.monotonic() >= until:
            try:
                return _keep(self._decoders, number, self._compile(number))
            except LookupError as error:
                why = f"the schema {number} {error.args[0]}"
                _keep(self._unknown, number, (time.monotonic() + ASK_AGAIN_SECONDS, why))
        raise BadRecord("unknown-schema", why)

    def _compile(self, number: int) -> Decoder:
        path = f"schemas/ids/{number}"
        about = self._get(path)
        if (kind := about.get("schemaType", "AVRO")) == "JSON":
            return orjson.loads
        if kind == "AVRO":
            from shiftwatch.connectors.records.schemas.avro import decoder

            query = ""
        elif kind == "PROTOBUF":
            from shiftwatch.connectors.records.schemas.proto import decoder

            query = "format=serialized"
            about = self._get(f"{path}?{query}")
        else:
            raise LookupError(f"is of the type {kind!s:.40}, which is not read")
        try:
            return decoder(about["schema"], self._references(about, query, {}))
        except RegistryAway:
            raise
        except (OSError, ImportError, SubprocessError) as error:
            raise RegistryAway(f"the schema {number} cannot be compiled on this machine: {error}") from None
        except Exception as error:
            raise LookupError(f"cannot be used: {error!s:.200}") from None

    def _references(self, about: dict[str, Any], query: str, found: dict[str, str]) -> dict[str, str]:
        """The schemas that this one rests on, by name. Each comes after those that it needs itself."""
        for reference in about.get("references") or ():
            if (name := reference["name"]) not in found:
                if len(found) >= MOST_REFERENCES:
                    raise ValueError(f"it has over {MOST_REFERENCES} references")
                found[name] = ""
                subject, version = quote(reference["subject"], safe=""), int(reference["version"])
                own = self._get(f"subjects/{subject}/versions/{version}?deleted=true&{query}".rstrip("&"))
                self._references(own, query, found)
                del found[name]
                found[name] = own["schema"]
        return found

    def _get(self, path: str) -> dict[str, Any]:
        try:
            status, answer = ask(f"{self.url.rstrip('/')}/{path}", self._login, self._tls)
        except ConnectionError as error:
            raise RegistryAway(f"the schema registry at {self.url} does not answer: {error}") from None
        if status == 200 and isinstance(answer.get("schema"), str):
            return answer
        # Any other 404 is a wrong URL, or a proxy with nothing behind it.
        if status == 404 and answer.get("error_code") in NOT_FOUND:
            raise LookupError(f"is not in the registry ({path})")
        advice = "check the user and the password" if status in (401, 403) else "it gave no schema"
        raise RegistryAway(f"the schema registry at {self.url} answers {path} with status {status}: {advice}")


def _keep(cache: dict[int, Any], number: int, entry: Any) -> Any:
    if len(cache) >= MOST_SCHEMAS:
        del cache[next(iter(cache))]
    cache[number] = entry
    return entry
