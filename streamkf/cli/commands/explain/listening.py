"""Runs the sources for a while, with no sink, no state and no session on a broker."""

import asyncio
import logging

from streamkf.cli.commands.explain.findings import Findings
from streamkf.cli.loop import run_until_signal
from streamkf.daemon.runner import Runner
from streamkf.daemon.wiring import Plan, Wiring, cancel
from streamkf.engine.engine import LONGEST_NAME
from streamkf.errors import ConfigError
from streamkf.ingest.decoder import Decoder
from streamkf.settings.loading import Settings

log = logging.getLogger(__name__)


def listen(settings: Settings, seconds: float, findings: Findings) -> None:
    stopping = asyncio.Event()
    run_until_signal(_listen(settings, seconds, findings, stopping), stopping.set)


async def _listen(
    settings: Settings, seconds: float, findings: Findings, stopping: asyncio.Event
) -> None:
    plan, runner = Plan(settings), Runner(settings)
    runner.rejections.add = findings.reject  # type: ignore[method-assign]
    decoder = Decoder(settings.inputs, findings.reject, noticed=findings.skip)
    wiring, was_up = Wiring(runner, trial=True), set()
    asyncio.get_running_loop().call_later(seconds, stopping.set)
    try:
        await wiring.start_sources(plan)
        log.info("Listening for %g seconds. Ctrl-C ends it sooner.", seconds)
        while not stopping.is_set() and not all(task.done() for task in wiring.sources.values()):
            await asyncio.sleep(0 if runner.mailbox else 0.02)
            was_up |= {inlet for inlet in wiring.sources if inlet.up or inlet.added}
            for inlet, messages in runner.mailbox.take():
                for message in messages:
                    context = decoder.context_for(message.topic[:LONGEST_NAME])
                    findings.take(decoder.read(message), context.found, message.retained)
                inlet.make_safe(len(messages))
    finally:
        await cancel(wiring.sources.values())
    if not was_up:
        raise ConfigError("No source could be reached. The lines above say why.")
