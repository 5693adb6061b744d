"""A node's side of the protocol. Bytes and the time go in, effects come out, with no I/O."""
