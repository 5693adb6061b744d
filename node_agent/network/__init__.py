"""The thin layer that owns addresses, keys and ZeroMQ sockets."""
