"""The verdicts of closed calendar periods."""
