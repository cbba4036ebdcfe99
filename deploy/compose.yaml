# A trial stack on one machine:  docker compose -f deploy/compose.yaml up --build
# Grafana is at http://localhost:3000, Prometheus at :9090 and Alertmanager at :9093.
name: shiftwatch

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_NUM_PARTITIONS: 4
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "localhost:9092"]
      interval: 10s
      timeout: 20s
      retries: 12

  shiftwatch:
    build: &build
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, --config, /etc/shiftwatch.toml, --pages]
    volumes:
      - ./shiftwatch.toml:/etc/shiftwatch.toml:ro
    stop_grace_period: 30s
    restart: unless-stopped
    depends_on: &after-kafka
      kafka:
        condition: service_healthy

  producer:
    build: *build
    entrypoint: [python, /opt/shiftwatch/sample_producer.py, "kafka:9092", readings]
    init: true
    healthcheck:
      disable: true
    depends_on: *after-kafka

  prometheus:
    image: prom/prometheus:v2.53.0
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.27.0
    volumes:
      - ./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/shiftwatch.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/shiftwatch.yml:ro
      - ./grafana/dashboard.json:/var/lib/grafana/dashboards/shiftwatch.json:ro
    ports: ["127.0.0.1:3000:3000"]
