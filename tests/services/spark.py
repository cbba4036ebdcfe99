"""Spark on loopback, small and quick to start."""

import re
import sys
from pathlib import Path

from tests.services.maven import class_path
from tests.services.process import HOST, Unavailable, require

ENVIRONMENT = {"SPARK_LOCAL_IP": HOST, "SPARK_LOCAL_HOSTNAME": HOST, "PYSPARK_PYTHON": sys.executable}
JVM = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1"
SETTINGS = {
    "spark.driver.host": HOST,
    "spark.driver.bindAddress": HOST,
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.driver.memory": "768m",
    "spark.executor.memory": "768m",
    "spark.driver.extraJavaOptions": JVM,
    "spark.executor.extraJavaOptions": JVM,
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.adaptive.enabled": "false",
}


def home():
    require("java", "mvn")
    try:
        import pyspark
    except ImportError:
        raise Unavailable("not installed: pyspark") from None
    return Path(pyspark.__file__).parent


def settings(folder):
    return SETTINGS | {
        "spark.jars": ",".join(_kafka_jars()),
        "spark.local.dir": str(folder),
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
    }


def submit(folder, master, *arguments):
    """The command that runs a job."""
    options = [part for name, value in settings(folder).items() for part in ("--conf", f"{name}={value}")]
    return [home() / "bin" / "spark-submit", "--master", master, *options, *arguments]


def _kafka_jars():
    """What `--packages` would fetch, less what Spark has."""
    own = {_artifact(jar) for jar in (home() / "jars").iterdir()}
    from pyspark import __version__

    try:
        jars = class_path(f"org.apache.spark:spark-sql-kafka-0-10_2.13:{__version__}")
    except RuntimeError as error:
        raise Unavailable(str(error)) from None
    return [jar for jar in jars if _artifact(Path(jar)) not in own]


def _artifact(jar):
    return re.split(r"-\d+\.\d", jar.name)[0]
