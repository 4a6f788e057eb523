"""Files into readings."""
