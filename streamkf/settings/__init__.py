"""What the user asked for: the settings file, flags and URLs."""
