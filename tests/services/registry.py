"""The REST calls of a schema registry that its clients use, on loopback. It is no real registry."""

import json
from base64 import b64encode
from urllib.parse import parse_qs, unquote, urlsplit

from tests.services.web import Web


class SchemaRegistry(Web):
    """While `status` is set, that is the answer to every call."""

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
            case ["schemas", "ids", number] if 0 < int(number) <= len(self._schemas):
                return 200, _shown(self._schemas[int(number) - 1], address.query)
            case ["subjects", subject, "versions", version]:
                return 200, _shown(self._subjects[subject][int(version) - 1], address.query)
            case ["subjects", subject, *_] if request.body:
                return 200, self.register(subject, **json.loads(request.body))
            case ["schemas", *_]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def register(self, subject, **about):
        versions = self._subjects.setdefault(subject, [])
        for known in versions:
            if known["schema"] == about["schema"]:
                return known
        if about.get("schemaType") == "AVRO":
            del about["schemaType"]
        versions.append(
            about | {"id": len(self._schemas) + 1, "subject": subject, "version": len(versions) + 1}
        )
        self._schemas.append(versions[-1])
        return versions[-1]


def _shown(about, query):
    if (
        about.get("schemaType") == "PROTOBUF"
        and ";" not in about["schema"]
        and parse_qs(query).get("format") != ["serialized"]
    ):
        return about | {"schema": "the text, which is not kept here;"}
    return about
