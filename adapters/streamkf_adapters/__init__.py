"""Sources, sinks and formats. streamkf finds them through the entry points in pyproject.toml."""
