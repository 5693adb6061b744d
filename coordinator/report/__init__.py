"""The stored report, and the drawing that it is made of."""
