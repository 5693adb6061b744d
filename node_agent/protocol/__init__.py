"""A node's side of the protocol. Bytes and the time go in, effects come out; nothing here does I/O."""
