"""Send the readings of five simulated pumps to Kafka. One changes at once, and one every 30 seconds after.

Usage: python sample_producer.py HOST:PORT TOPIC
"""

import itertools
import json
import random
import sys
import time

from kafka import KafkaProducer

PUMPS = [f"pump-{number}" for number in range(1, 6)]
ROWS_A_SECOND = 20
ROWS_BETWEEN_CHANGES = 30 * ROWS_A_SECOND


def main(bootstrap: str, topic: str) -> None:
    worn = dict.fromkeys(PUMPS, False)
    with KafkaProducer(bootstrap_servers=bootstrap) as producer:
        for row in itertools.count(1):
            if row % ROWS_BETWEEN_CHANGES == 0:
                pump = random.choice(PUMPS)
                worn[pump] = not worn[pump]
                print(f"{pump} is {'worn' if worn[pump] else 'repaired'}", flush=True)
            for pump in PUMPS:
                motor = {
                    "current": random.gauss(11, 0.2),
                    "vibration": random.gauss(2 + 0.3 * worn[pump], 0.1),
                }
                reading = {"pressure": random.gauss(4.2, 0.05), "motor": motor}
                producer.send(topic, json.dumps(reading).encode(), pump.encode())
            # The rows before the first change are history, for the monitors to learn from.
            if row >= ROWS_BETWEEN_CHANGES:
                time.sleep(1 / ROWS_A_SECOND)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
