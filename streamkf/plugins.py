"""The public names for a package that adds a source, a sink or a payload format."""

from streamkf.daemon.intake.context import Context
from streamkf.daemon.intake.inlet import Inlet
from streamkf.daemon.output.outbox import Outbox
from streamkf.daemon.plugins import Message
from streamkf.daemon.settings.address import Address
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
