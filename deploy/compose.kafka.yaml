# In this folder: docker compose -f compose.kafka.yaml up --scale worker=4
# Nothing here has a login, so every port is open to this machine alone.
name: streamkf-cluster

x-streamkf: &streamkf
  build: {context: .., dockerfile: deploy/Dockerfile, args: {EXTRAS: "[cluster]"}}
  volumes: [./streamkf.toml:/etc/streamkf/streamkf.toml:ro]
  cap_drop: [ALL]
  restart: unless-stopped

services:
  forwarder:
    <<: *streamkf
    command:
      - forward
      - mqtt://mosquitto:1883/#
      - --to=kafka://kafka:9092/readings?partitions=16
      - --config=/etc/streamkf/streamkf.toml
      - --http=0.0.0.0:9464

  # Each has a volume of its own at /state. It is only a copy of what Kafka holds.
  worker:
    <<: *streamkf
    command:
      - worker
      - kafka://kafka:9092/readings?partitions=16
      - --to=kafka://kafka:9092/estimates?every=1m
      - --config=/etc/streamkf/streamkf.toml
      - --http=0.0.0.0:9464
    scale: 2

  mosquitto:
    image: eclipse-mosquitto:2
    volumes: [mosquitto:/mosquitto/data, ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro]
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped

  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: [kafka:/var/lib/kafka/data]
    restart: unless-stopped

volumes: {mosquitto: {}, kafka: {}}
