"""The reading of a broker's socket: in bulk, in bounded memory, and with a pause.

By itself paho reads one packet at each turn of the loop, and a broker drops what backs up.
"""

import asyncio
from collections.abc import Callable

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode

from streamkf.plugins._builtin import LARGEST_MESSAGE
from streamkf_adapters.broker import hooks

_BYTES_AT_ONCE = 1 << 16  # At each turn of the loop. More would keep other tasks waiting.
_KEPT_BYTES = LARGEST_MESSAGE + (1 << 17)  # With the longest topic, still too large a payload.


class Reader:
    """A buffer between paho and its socket, which stops reading while `must_pause` says so."""

    def __init__(self, paho: Client, must_pause: Callable[[], bool]) -> None:
        self.paused = False
        self._paho, self._must_pause = paho, must_pause
        self._buffer, self._start = b"", 0
        self._allowance, self._dry = 0, False
        self._receive, self._read_packet = hooks.replace_reading(paho, self._take, self._read)

    def try_again(self) -> None:
        """Call it at least once a second during a pause."""
        hooks.forget_ping(self._paho)
        if (sock := self._paho.socket()) and not self._must_pause():
            asyncio.get_running_loop().add_reader(sock.fileno(), self._read)
            self.paused = False

    def _read(self, max_packets: int = 1) -> MQTTErrorCode:
        self._allowance, self._dry = _BYTES_AT_ONCE, False
        while not self._dry:
            if result := self._read_packet():
                return result
        if self._must_pause() and (sock := self._paho.socket()):
            asyncio.get_running_loop().remove_reader(sock.fileno())
            self.paused = True
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _take(self, bufsize: int) -> bytes:
        if self._start == len(self._buffer):
            self._dry = True
            # What TLS has already decrypted would not wake the loop.
            pending = getattr(self._paho.socket(), "pending", int)
            if self._allowance <= 0 and not pending():
                raise BlockingIOError
            self._buffer, self._start = self._receive(_BYTES_AT_ONCE), 0
            self._allowance -= len(self._buffer)
            self._dry = False
            hooks.trim_packet(self._paho, _KEPT_BYTES)
        taken = self._buffer[self._start : self._start + bufsize]
        self._start += len(taken)
        return taken
