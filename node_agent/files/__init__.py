"""Readers and writers of files. All text goes through `text`, and all tables `tables`."""
