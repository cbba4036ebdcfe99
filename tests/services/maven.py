"""Java class paths, resolved once by Maven and remembered under .cache/."""

import fcntl
import hashlib
import os
import subprocess
from pathlib import Path

CACHE = Path(__file__).resolve().parents[2] / ".cache" / "maven"
PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"

POM = """<project xmlns="http://maven.apache.org/POM/4.0.0">
<modelVersion>4.0.0</modelVersion>
<groupId>shiftwatch</groupId><artifactId>class-path</artifactId><version>1</version>
<dependencies>{}</dependencies>
</project>"""
DEPENDENCY = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"


def class_path(*artifacts):
    """The jars of each `group:artifact:version` and of all that it needs at run time."""
    folder = CACHE / hashlib.sha256(" ".join(artifacts).encode()).hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    listing = folder / "class-path.txt"
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not listing.exists() or not all(map(os.path.exists, _jars(listing))):
            _resolve(artifacts, listing)
    return _jars(listing)


def _jars(listing):
    return listing.read_text().strip().split(os.pathsep)


def _resolve(artifacts, listing):
    pom = listing.with_name("pom.xml")
    pom.write_text(POM.format("".join(DEPENDENCY.format(*name.split(":")) for name in artifacts)))
    goal = [f"{PLUGIN}:build-classpath", "-DincludeScope=runtime", f"-Dmdep.outputFile={listing}"]
    run = subprocess.run(["mvn", "-B", "-q", "-f", pom, *goal], capture_output=True, text=True, timeout=900)
    if run.returncode:
        raise RuntimeError(f"Maven could not resolve {', '.join(artifacts)}:\n{run.stdout[-2000:]}")
