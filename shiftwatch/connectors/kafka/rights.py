"""Which right is missing, when the brokers say only that one is."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from shiftwatch.connectors.kafka.config import Topics


class NotYet(Exception):
    """The service must wait for something that an operator can provide. The message says what."""


@contextmanager
def needs(operation: str, topic: str, purpose: str) -> Iterator[None]:
    try:
        yield
    except errors.AuthorizationError:
        raise NotYet(f"the user lacks the right {operation} on the topic {topic}, {purpose}") from None


def missing_right(error: BaseException, topics: Topics) -> str | None:
    """The client wraps a refusal in other errors, and leaves only its text."""
    text = f"{error!r} {error.__cause__!r}"
    if "TransactionalIdAuthorizationFailed" in text:
        return f"the user lacks the right WRITE on the transactional ids that start with {topics.group}."
    if "GroupAuthorizationFailed" in text:
        return f"the user lacks the right READ on the group {topics.group}"
    if "TopicAuthorizationFailed" not in text:
        return None
    named = set(re.findall(r"[\w.-]+", text))
    rights = dict.fromkeys((topics.events, topics.dead_letters, topics.forecasts), "WRITE")
    rights |= {topics.source: "READ", topics.state: "READ and WRITE", topics.readings: "READ and WRITE"}
    wanted = [name for name in rights if name in named] or rights
    return "the user needs the rights " + ", ".join(f"{rights[name]} on the topic {name}" for name in wanted)
