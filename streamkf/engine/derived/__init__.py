"""Streams that are made of other streams' estimates."""
