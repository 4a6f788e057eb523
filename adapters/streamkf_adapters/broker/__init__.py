"""Talking to an MQTT broker, for the source and the sink."""
