"""Messages into readings."""
