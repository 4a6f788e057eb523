"""The public names for a package that adds a source, a sink or a payload format."""

from streamkf.daemon.address import Address
from streamkf.daemon.context import Context
from streamkf.daemon.inlet import Inlet
from streamkf.daemon.outbox import Outbox
from streamkf.daemon.plugins import Message
from streamkf.engine.records import Alert, Estimate, Reading
from streamkf.errors import ConfigError, PayloadError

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
