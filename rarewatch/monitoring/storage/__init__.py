"""Says what a monitor stores. The `state` package does the writing."""
