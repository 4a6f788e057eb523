"""What is served over HTTP: health, metrics and the live page."""
