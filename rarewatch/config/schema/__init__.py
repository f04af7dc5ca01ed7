"""Says which keys a config file may have, and checks the type of each value."""
