"""The REST calls of a schema registry that its clients use, on loopback. It is no real registry."""

import json
from base64 import b64encode
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import UUID

from tests.services.web import Web


class SchemaRegistry(Web):
    """While `status` is set, that is the answer to every call. `:.eu:t` is a subject in a context."""

    def __init__(self, login=None, *tls):
        super().__init__(self._answer, *tls)
        self.status, self._login, self._schemas, self._subjects = None, login, [], {}

    def _answer(self, request):
        if self.status:
            return self.status, "away"
        if (
            self._login
            and request.headers["Authorization"] != f"Basic {b64encode(self._login.encode()).decode()}"
        ):
            return 401, {"error_code": 401}
        address = urlsplit(request.path)
        match [unquote(part) for part in address.path.split("/")[1:]]:
            case ["schemas", "ids", number] if about := self._by_id(int(number), address.query):
                return 200, _shown(about, address.query)
            case ["schemas", "guids", guid] if 0 < UUID(guid).int <= len(self._schemas):
                return 200, _shown(self._schemas[UUID(guid).int - 1], address.query)
            case ["subjects", subject, "versions", version]:
                return 200, _shown(self._subjects[subject][int(version) - 1], address.query)
            case ["subjects", subject, *_] if request.body:
                return 200, self.register(subject, **json.loads(request.body))
            case ["schemas", *_]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _by_id(self, number, query):
        """The schema of that subject in any context, or else that of the default context."""
        subject = parse_qs(query).get("subject", [None])[0]
        found = [about for about in self._schemas if about["id"] == number]
        own = [about for about in found if about["subject"].rpartition(":")[2] == subject]
        return next(iter(own or [about for about in found if not _context(about["subject"])]), None)

    def register(self, subject, **about):
        versions = self._subjects.setdefault(subject, [])
        for known in versions:
            if known["schema"] == about["schema"]:
                return known
        if about.get("schemaType") == "AVRO":
            del about["schemaType"]
        number = 1 + sum(_context(known["subject"]) == _context(subject) for known in self._schemas)
        ids = {"id": number, "guid": str(UUID(int=len(self._schemas) + 1))}
        versions.append(about | ids | {"subject": subject, "version": len(versions) + 1})
        self._schemas.append(versions[-1])
        return versions[-1]


def _context(subject):
    return subject.rpartition(":")[0]


def _shown(about, query):
    if (
        about.get("schemaType") == "PROTOBUF"
        and ";" not in about["schema"]
        and parse_qs(query).get("format") != ["serialized"]
    ):
        return about | {"schema": "the text, which is not kept here;"}
    return about
