"""The coordinator's socket and keys."""
