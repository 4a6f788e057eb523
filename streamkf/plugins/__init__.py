"""The public names for a package that adds a source, a sink or a payload format."""

from streamkf.engine.records import Alert, Estimate, Reading
from streamkf.errors import ConfigError, PayloadError
from streamkf.ingest.context import Context
from streamkf.ingest.inlet import Inlet
from streamkf.ingest.message import Message
from streamkf.output.outbox import Outbox
from streamkf.settings.address import Address

__all__ = [
    "Address",
    "Alert",
    "ConfigError",
    "Context",
    "Estimate",
    "Inlet",
    "Message",
    "Outbox",
    "PayloadError",
    "Reading",
]
