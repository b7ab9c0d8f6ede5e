"""The real controller and agent state machines, in virtual time on a network that misbehaves."""
