"""The payload formats, which turn a message into readings."""
