"""Messages into readings, in whichever format each one has."""

from streamkf.daemon.plugins import Message, payload_formats
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError


class Decoder:
    def __init__(self) -> None:
        self._formats = payload_formats()

    def read(self, message: Message) -> list[Reading]:
        """Raises PayloadError, whose text quotes the start of the message."""
        try:
            readings = self._read(message)
        except PayloadError as error:
            start = message.payload[:80].decode(errors="backslashreplace")
            on_topic = f" on {message.topic[:200]!r}" if message.topic else ""
            raise PayloadError(error.reason, f"{start!r}{on_topic} {error}") from None
        if message.arrival is not None:
            for reading in readings:
                if reading.time is None:
                    reading.time, reading.arrived = message.arrival, True
        return readings

    def _read(self, message: Message) -> list[Reading]:
        for format in self._formats:
            try:
                readings = format.read(message)
            except PayloadError:
                raise
            except Exception as error:  # A format's own fault must not stop the other streams.
                detail = f"made {type(format).__name__} fail with {error!r}. Report this as a bug."
                raise PayloadError("format_failed", detail) from None
            if readings:
                return readings
            if readings is not None:
                raise PayloadError("no_number", "has no measurement. Send one as a number.")
        raise PayloadError(
            "unreadable", "is in no known format. Send a number, JSON or MessagePack."
        )
