"""What it takes to run a mesh elsewhere: key folders, Compose projects, and a check afterwards."""
