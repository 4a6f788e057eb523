"""Why a connection failed, and what to do about it. paho gives most causes only as text."""

import re

import aiomqtt

from streamkf.plugins import ConfigError
from streamkf_adapters.broker.access import Access

_ADVICE = {
    "authorized|password|Banned": "The broker refused the login. Check the user and the password.",
    "identifier": "The broker refused the client id. Give one with ?client_id=.",
    "protocol version": "The broker refused this version of MQTT. Try the other, with ?version=.",
    "CERTIFICATE_VERIFY_FAILED.*mismatch": (
        "The broker's certificate is for another name. Give that name as the host."
    ),
    "CERTIFICATE_VERIFY_FAILED.*(expired|not yet valid)": (
        "The broker's certificate is out of date. Renew it, or check this machine's clock."
    ),
    "CERTIFICATE_VERIFY_FAILED": (
        "The broker's certificate can't be verified. Give its authority's with ?cafile=PATH."
    ),
    "WebSocket": "The WebSocket handshake failed. Check the port, and ?ws_path=.",
}


class Refused(aiomqtt.MqttError):
    """A refusal by the broker. The text gives the fix."""


def explain(error: Exception, access: Access, was_connected: bool) -> str:
    text = str(error)
    if isinstance(error, Refused | ConfigError):
        return text.removeprefix(f"{access.address}: ")
    if was_connected:
        return "The connection was lost."
    for pattern, advice in _ADVICE.items():
        if re.search(pattern, text, re.IGNORECASE):
            return advice
    if re.search("SSL|reset|closed|Broken pipe|Operation timed out", text):
        if access.secure:
            return (
                "The broker did not accept the connection. Check that this port has TLS, and give "
                "?certfile= and keyfile= if it wants a client certificate."
            )
        return (
            "The broker did not answer. "
            "Check that the port is for MQTT, and whether it needs mqtts:// or ws://."
        )
    return f"Can't reach the broker ({text}). Check that it runs, and the host and port."
