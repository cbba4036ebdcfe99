from tests.services.fixtures import broker  # noqa: F401
