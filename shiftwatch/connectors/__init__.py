"""Files, Kafka, Prometheus and Spark."""
