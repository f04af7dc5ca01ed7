"""Real servers from Debian's packages, started on free loopback ports."""
