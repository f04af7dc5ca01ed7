"""The parts of test_fault_run.py: the traffic, the collector that reads it badly, and the kills."""
