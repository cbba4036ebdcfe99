"""`shiftwatch serve` as a child process."""

import json
import sys

from prometheus_client.parser import text_string_to_metric_families

from tests.services.process import HOST, Process, free_port, get


class Member(Process):
    def __init__(self, bootstrap, topic, folder, *flags, env=None):
        self.port = free_port()
        serve = [sys.executable, "-m", "shiftwatch", "serve", "--bootstrap", bootstrap, "--topic", topic]
        command = [*serve, "--metrics-port", self.port, *flags]
        super().__init__(
            command, folder / f"member-{self.port}.log", {"OPENBLAS_NUM_THREADS": "1", **(env or {})}
        )

    def get(self, path):
        return get(f"http://{HOST}:{self.port}{path}")

    def samples(self, name, **labels):
        """The values of the series shiftwatch_`name` that have these labels."""
        name = name if name.startswith("process_") else f"shiftwatch_{name}"
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(name)]
        samples = [s for family in text_string_to_metric_families("\n".join(lines)) for s in family.samples]
        return [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]

    def metric(self, name, **labels):
        return sum(self.samples(name, **labels))

    def wait_until_ready(self):
        """Until it works on at least one partition."""
        self.wait_for(lambda: self.samples("lag_records") and self.get("/readyz")[0] == 200, "readiness")
        return self

    def wait_until_committed(self, broker, topic, seconds=90):
        """Until its group has committed all that the topic holds."""
        with broker.consumer(topic, group_id=f"shiftwatch.{topic}", enable_auto_commit=False) as consumer:
            ends = consumer.end_offsets(list(consumer.assignment())).items()
            self.wait_for(
                lambda: all((consumer.committed(p) or 0) >= end for p, end in ends),
                "the last commit",
                seconds,
            )


def output(broker, topic, kind="events"):
    """What the default group of `topic` has published to its events, dead-letters or forecasts."""
    return [json.loads(record.value) for record in broker.read(f"shiftwatch.{topic}.{kind}")]
