"""The same engine on several machines. Kafka and Quix Streams do all the coordination."""
