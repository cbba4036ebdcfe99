"""Fixtures for a conftest.py to import. Tests that use `broker` carry the mark xdist_group("kafka")."""

import os
from contextlib import contextmanager

import pytest

from tests.services.broker import Broker, Cluster
from tests.services.process import Unavailable, require


@contextmanager
def _or_skip():
    try:
        yield
    except Unavailable as error:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))


def needs(*programs):
    """Skip the test if a program is missing; in CI, fail it."""
    with _or_skip():
        require(*programs)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with _or_skip():
        kafka = Broker(tmp_path_factory.mktemp("kafka"))
    with kafka:
        yield kafka


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with _or_skip():
        kafka = Cluster(tmp_path_factory.mktemp("cluster"))
    with kafka:
        yield kafka.start()
