"""Named streams: readings in, records out. Nothing here does I/O or reads a clock."""
