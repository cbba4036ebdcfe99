"""What is a key, a time and a channel: the rules that files, Kafka and Spark share."""
