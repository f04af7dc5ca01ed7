"""Accepts HTTP connections, checks who may connect, and routes the requests."""
