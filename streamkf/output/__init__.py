"""From the engine's records to each sink."""
