import pytest

from tests.services import spark as service
from tests.services.fixtures import _or_skip, broker  # noqa: F401


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    with _or_skip():
        settings = service.settings(tmp_path_factory.mktemp("spark"))
    from pyspark.sql import SparkSession

    settings |= {
        # A zone with daylight saving, and batches much shorter than a key's history.
        "spark.sql.session.timeZone": "America/New_York",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "97",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in service.ENVIRONMENT.items():
            patch.setenv(name, value)
        session = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    gateway = session.sparkContext._gateway
    yield session
    session.stop()
    # The JVM outlives its session, and would go on calling a broker that has gone.
    gateway.shutdown()
    gateway.proc.kill()
    gateway.proc.wait()
