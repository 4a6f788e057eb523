"""What is stored: its one format number, the layouts of rows, and the upgrades of old formats."""
