"""Running polls: when, in which thread, and what happens to their results."""
