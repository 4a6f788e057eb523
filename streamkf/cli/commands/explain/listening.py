"""Runs the sources for a while, with no sink, no state and no session on a broker."""

import asyncio
import logging
import secrets

from streamkf.cli.commands.explain.findings import Findings
from streamkf.cli.loop import run_until_signal
from streamkf.daemon.clock import HostClock
from streamkf.daemon.wiring import Plan, Task, cancel, start_sources
from streamkf.engine.engine import LONGEST_NAME
from streamkf.errors import ConfigError
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.inlet import Inlet
from streamkf.ingest.mailbox import Mailbox
from streamkf.settings.address import Address
from streamkf.settings.loading import Settings

log = logging.getLogger(__name__)


def listen(settings: Settings, seconds: float, findings: Findings) -> None:
    stopping = asyncio.Event()
    run_until_signal(_listen(settings, seconds, findings, stopping), stopping.set)


async def _listen(
    settings: Settings, seconds: float, findings: Findings, stopping: asyncio.Event
) -> None:
    def new_inlet(address: Address) -> Inlet:
        inlet = Inlet(address, mailbox, findings.reject, HostClock().arrival, secrets.token_hex(16))
        inlet.trial = True
        return inlet

    plan, mailbox = Plan(settings), Mailbox[Inlet]()
    decoder = Decoder(settings.inputs, findings.reject, noticed=findings.skip)
    sources, was_up = dict[Inlet, Task](), set()
    asyncio.get_running_loop().call_later(seconds, stopping.set)
    try:
        await start_sources(sources, plan, new_inlet)
        log.info("Listening for %g seconds. Ctrl-C ends it sooner.", seconds)
        while not stopping.is_set() and not all(task.done() for task in sources.values()):
            await asyncio.sleep(0 if mailbox else 0.02)
            was_up |= {inlet for inlet in sources if inlet.up or inlet.added}
            for inlet, messages in mailbox.take():
                for message in messages:
                    context = decoder.context_for(message.topic[:LONGEST_NAME])
                    findings.take(decoder.read(message), context.found, message.retained)
                inlet.make_safe(len(messages))
    finally:
        await cancel(sources.values())
    if not was_up:
        raise ConfigError("No source could be reached. The lines above say why.")
