"""The daemon's peer: what a user would write by hand with aiomqtt, json and filterpy.

It has a plain 2-state filter, and no monitor and no journal.
"""

import json
import sys
from collections import defaultdict

import aiomqtt
import numpy as np
import uvloop
from filterpy.kalman import KalmanFilter


def new_filter() -> KalmanFilter:
    f = KalmanFilter(2, 1)
    f.F, f.H = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[1.0, 0.0]])
    f.Q, f.P = np.diag([0.1, 0.01]), 1e4 * np.eye(2)
    return f


async def main(port: int) -> None:
    filters: defaultdict[str, KalmanFilter] = defaultdict(new_filter)
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("sensors/#")
        print("Subscribed", file=sys.stderr, flush=True)
        async for message in client.messages:
            reading, f = json.loads(message.payload), filters[topic := message.topic.value]
            f.predict()
            f.update(reading["value"])
            estimate = {"time": reading["time"], "mean": f.x[0, 0], "sd": f.P[0, 0] ** 0.5}
            await client.publish(f"streamkf/estimate/{topic}", json.dumps(estimate))


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1])))
