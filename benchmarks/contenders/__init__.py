"""One process of each thing that `benchmarks.peers` times. All are given the same `Trial`."""
