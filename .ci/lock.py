"""Print requirements.lock: the newest versions that fit pyproject.toml, with all of its extras."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
wanted = f".[{','.join(project['optional-dependencies'])}]"
resolve = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run", "--ignore-installed", "--report=-"]
report = json.loads(subprocess.run([*resolve, wanted], stdout=subprocess.PIPE, check=True).stdout)
found = [package["metadata"] for package in report["install"]]
pins = {about["name"].lower().replace("_", "-"): about["version"] for about in found}
print(
    "# The versions that CI and the image install, on Python {}.{}. Written by `make lock`.".format(
        *sys.version_info
    )
)
for name in sorted(pins.keys() - {project["name"]}):
    print(f"{name}=={pins[name]}")
