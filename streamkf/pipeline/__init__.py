"""The way from messages to routed results, which `run`, `filter` and `worker` share."""
