"""The thin layer that owns addresses, keys and ZeroMQ sockets.

Only `addresses` waits for a name server or a route. It does so before a node joins, and each wait
has a limit. From then on names are looked up in the background, and no send waits for its peer.
"""
