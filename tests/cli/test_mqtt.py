"""The recipe of docs/commands.md, against Mosquitto on loopback."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.services.fixtures import needs
from tests.services.process import HOST, Process, free_port, wait_for

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"


def test_the_recipe_reports_a_step_in_one_topic(tmp_path):
    needs("mosquitto", "mosquitto_sub", "mosquitto_pub")
    address = ["-h", HOST, "-p", str(free_port())]
    (config := tmp_path / "mosquitto.conf").write_text(
        f"listener {address[3]} {HOST}\nallow_anonymous true\n"
    )
    recipe = re.search(r"^mosquitto_sub -h localhost (.*) \| shiftwatch (.*)", PAGE.read_text(), re.MULTILINE)
    noise = np.random.default_rng(0).normal(size=(2, 400)).round(3)
    payloads = {
        "plant/level": map(str, noise[0]),
        "plant/pump": (
            json.dumps({"rpm": x + 9 * (row >= 300), "mode": "auto"}) for row, x in enumerate(noise[1])
        ),
    }
    with Process(["mosquitto", "-v", "-c", config], tmp_path / "log") as broker:
        broker.wait_for(lambda: "running" in broker.log, "the broker")
        subscribe = ["mosquitto_sub", *address, *shlex.split(recipe[1]), "-C", "800", "-W", "100"]
        with subprocess.Popen(subscribe, stdout=subprocess.PIPE) as subscriber:
            command = [sys.executable, "-m", "shiftwatch", *shlex.split(recipe[2])]
            with subprocess.Popen(command, stdin=subscriber.stdout, stdout=subprocess.PIPE) as watch:
                wait_for(lambda: "SUBACK" in broker.log, "the subscription")
                for topic, texts in payloads.items():
                    publish = ["mosquitto_pub", *address, "-t", topic, "-q", "1", "-l"]
                    subprocess.run(publish, input="\n".join(texts) + "\n", text=True, check=True, timeout=60)
                events = [json.loads(line) for line in watch.stdout]
    assert watch.returncode == 0
    refined = [(one["key"], one["channels"], one["change"]) for one in events if one["kind"] == "refined"]
    assert refined == [("plant/pump", ["value.rpm"], 300)]
