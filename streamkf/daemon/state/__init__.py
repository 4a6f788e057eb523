"""What outlasts the process: the journal, snapshots of streams, and alerts not yet sent."""
