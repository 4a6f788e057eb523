"""The peer for alerts: river's online forecaster and anomaly scorer, reading by reading.

They are its cheapest pair with a trend. They ignore the time, and keep no journal.
"""

import json
import sys
from collections import defaultdict

import aiomqtt
import uvloop
from river import anomaly, time_series

LEAST_SCORE = 0.9999  # Of an alert: an error of about 4 sd.


class Watcher:
    """One stream's forecaster, and the scorer of its errors."""

    def __init__(self) -> None:
        self._forecaster = time_series.HoltWinters(alpha=0.2, beta=0.02)
        self._scorer, self._count = anomaly.GaussianScorer(grace_period=20), 0

    def update(self, value: float) -> tuple[float, bool]:
        """The forecast of this reading, and whether the reading is an anomaly."""
        forecast, score = value, 0.0
        if self._count >= 2:  # It can't forecast before.
            (forecast,) = self._forecaster.forecast(1)
            score = self._scorer.score_one(None, value - forecast)
            self._scorer.learn_one(None, value - forecast)
        self._forecaster.learn_one(value)
        self._count += 1
        return forecast, score > LEAST_SCORE


async def main(port: int) -> None:
    watchers: defaultdict[str, Watcher] = defaultdict(Watcher)
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("sensors/#")
        print("Subscribed", file=sys.stderr, flush=True)
        async for message in client.messages:
            reading, topic = json.loads(message.payload), message.topic.value
            forecast, is_anomaly = watchers[topic].update(reading["value"])
            estimate = {"time": reading["time"], "mean": forecast}
            await client.publish(f"streamkf/estimate/{topic}", json.dumps(estimate))
            if is_anomaly:
                await client.publish(f"streamkf/alert/{topic}", message.payload)


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1])))
