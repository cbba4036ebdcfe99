from tests.services.fixtures import broker, cluster  # noqa: F401
