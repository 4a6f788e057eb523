"""The MQTT connection, for the source and the sink."""
