"""Reads the raw samples of counters from Prometheus, or from a server that speaks its query API."""
