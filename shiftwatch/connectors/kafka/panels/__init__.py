"""`--pivot`: panels whose series lie in many partitions.

Each partition's owner decodes its records and relays their readings to the same partition of an inner topic.
The owner of partition 0 merges those logs by time, and watches the panels.
"""
