"""Turns the readings of each kind of monitor into counts in the windows."""
