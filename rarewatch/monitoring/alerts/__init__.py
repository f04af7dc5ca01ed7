"""Decides which alerts fire and end, and puts them into words."""
