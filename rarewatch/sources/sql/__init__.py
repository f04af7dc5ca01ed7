"""Reads counts from SQL databases, with a deadline and read-only guards."""
