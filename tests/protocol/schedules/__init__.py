"""Seeded random fault schedules: a mesh, the faults that strike it, and what must still hold.

| module    | job                                                                           |
|-----------|-------------------------------------------------------------------------------|
| `drawing` | draws a schedule from a seed, as plain data                                   |
| `playing` | runs it to its end, with recordings, programs or live sensors                 |
| `faults`  | strikes the faults                                                            |
| `checks`  | says what must hold of the beliefs and of the record                          |
| `priors`  | works out which belief each node had to go on from                            |
| `spaces`  | does each belief space's arithmetic, in plain numpy                           |
| `journal` | has the plain records of what the nodes did, which the checks read            |
| `probes`  | starts and observes the product. No other module here imports from it         |
"""
