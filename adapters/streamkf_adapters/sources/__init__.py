"""The sources, which bring messages in."""
