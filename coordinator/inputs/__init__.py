"""Loading a run: its scenario, its topology and its evidence."""
