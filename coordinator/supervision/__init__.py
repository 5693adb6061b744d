"""The coordinator's side of the protocol, as a state machine that does no I/O."""
