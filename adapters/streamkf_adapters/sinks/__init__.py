"""The sinks, which send records out."""
