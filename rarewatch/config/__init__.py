"""Turns a YAML config file into validated, frozen settings."""
