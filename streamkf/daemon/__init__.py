"""The running service: sources, mailbox, engine, outboxes, sinks and HTTP."""
