"""Sends alerts to each kind of receiver."""
