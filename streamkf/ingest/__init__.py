"""From a source's bytes to the engine's readings."""
