"""The Kafka service: one monitor for each key of a topic, with events that appear exactly once."""
