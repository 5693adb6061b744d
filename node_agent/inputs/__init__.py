"""Readers for the files that users bring. All text goes through `text`, all tables `tables`."""
