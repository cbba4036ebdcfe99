"""shiftwatch beside other libraries, each tuned to the same rate of false alarms."""
