"""What the commands that take a file share: reading, ordering, printing and plotting."""
