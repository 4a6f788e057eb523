"""What is served over HTTP: health, metrics and the live page."""

LOCAL_HOST = "127.0.0.1"  # Of the local port, which access.py explains.
