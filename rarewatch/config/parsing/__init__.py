"""Reads a YAML file into plain data, and remembers the line of every value."""
