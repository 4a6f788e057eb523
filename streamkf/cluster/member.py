"""One worker of the cluster. It starts its job again whenever Kafka has interrupted that."""

import asyncio
import hashlib
import logging
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path

from confluent_kafka import KafkaException
from quixstreams.exceptions import QuixException
from quixstreams.state.exceptions import InvalidStoreChangelogOffset

from streamkf.cluster.batches import Placement
from streamkf.cluster.job import Interrupted, QuixJob
from streamkf.cluster.outputs import Output
from streamkf.cluster.shard import Counts, Shard
from streamkf.cluster.topics import Topic
from streamkf.cluster.watermarks import Watermarks
from streamkf.daemon import systemd
from streamkf.daemon.status import SinkStatus, Status
from streamkf.daemon.web.listening import serve
from streamkf.engine.results import Results
from streamkf.errors import ConfigError
from streamkf.settings.loading import Settings

log = logging.getLogger(__name__)


class Member:
    """A worker process: its job, its outputs and its HTTP routes."""

    def __init__(self, settings: Settings, topic: Topic, outputs: Sequence[Output]) -> None:
        self._settings, self._topic, self._outputs = settings, topic, outputs
        self._counts = Counts()
        self.rejections = self._counts.rejections
        self._job: QuixJob | None = None
        self._watermarks: Watermarks | None = None

    def status(self) -> Status:
        job, counts, source = self._job, self._counts, str(self._topic.address)
        hosted = list(job.hosted.values()) if job else []
        up = bool(self._watermarks and self._watermarks.up)
        return Status(
            counts.latencies,
            {source: up and bool(job and job.ready)},
            {str(o.topic.address): SinkStatus(up, len(o) if up else 0) for o in self._outputs},
            waiting=job.lag() if job else 0,
            redelivered={source: counts.redelivered},
            pipelines=[each.shard.pipeline for each in hosted],
            statuses=counts.statuses,
            raised=counts.raised,
        )

    async def committed(self) -> None:
        """What a crash undoes, another worker does again."""

    def run(self) -> None:
        """Until SIGTERM or Ctrl-C."""
        logging.getLogger("quixstreams").setLevel(logging.CRITICAL + 1)
        serving = Future[None]()
        threading.Thread(target=asyncio.run, args=(self._serve(serving),), daemon=True).start()
        serving.result()
        self._placement = Placement(
            self._topic.ensure(), self._settings.derived, self._settings.rules
        )
        for output in self._outputs:
            output.open()
        self._watermarks = watermarks = Watermarks(self._topic)
        with ExitStack() as stack:
            stack.callback(watermarks.close)
            state = self._settings.state or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            while not self._run_job(state, watermarks):
                time.sleep(1)
        for output in self._outputs:
            output.put_overdue(everything=True)
            output.flush(2.0)

    def _run_job(self, state: Path, watermarks: Watermarks) -> bool:
        """Returns whether it was asked to stop."""
        topic, job = self._topic, None
        topic.ensure()
        # What is left of another cluster's topic of this name is no state of ours.
        folder = state / f"cluster-{hashlib.sha256(topic.identity.encode()).hexdigest()[:8]}"
        try:
            longest = self._settings.snapshot_seconds
            self._job = job = QuixJob(
                topic, folder, self._outputs, watermarks, self._shard, longest
            )
            log.info("Working on %s, in the group %s", topic.address, topic.group)
            job.run()
        except (Interrupted, KafkaException, QuixException) as error:
            if isinstance(error, InvalidStoreChangelogOffset):
                raise ConfigError(
                    f"{folder} is ahead of the changelog, as if that had been made anew. Delete it."
                ) from None
            if not (job and job.is_asked_to_stop):
                why = str(error.__cause__ or error).rstrip(".")
                log.warning("%s: %s. Going on from the last commit.", topic.address, why)
        finally:
            self._job = None
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        return bool(job and job.is_asked_to_stop)

    def _shard(self, number: int) -> Shard:
        return Shard(number, self._placement, self._settings, self._counts, self._post, time.time)

    def _post(self, results: Results) -> None:
        for output in self._outputs:
            output.put(results)

    async def _serve(self, serving: Future[None]) -> None:
        def is_ready() -> bool:
            return all(self.status().sources.values())

        async with AsyncExitStack() as stack:
            try:
                if http := self._settings.http:
                    login, optional = (
                        self._settings.http_login.read(),
                        self._settings.http_is_default,
                    )
                    await stack.enter_async_context(serve(http, self, optional, lambda: login))
            except ConfigError as error:
                serving.set_exception(error)
                return
            serving.set_result(None)
            await systemd.report(is_ready, lambda: f"{self.status().stream_count()} streams")
            await asyncio.Event().wait()
