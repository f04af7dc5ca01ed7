"""Confidence limits with guaranteed coverage for rare-event rates."""

__version__ = "0.1.0"
