"""Seeded random fault schedules: a mesh, the faults that strike it, and what must still hold.

| module    | job                                                                           |
|-----------|-------------------------------------------------------------------------------|
| `drawing` | draws a schedule from a seed, as plain data                                   |
| `playing` | runs it to its end, with recordings, programs or live sensors                 |
| `faults`  | strikes the faults                                                            |
| `checks`  | says what must hold of the beliefs and of the record                          |
| `priors`  | works out which belief each node had to go on from                            |
| `spaces`  | does each belief space's arithmetic, in plain numpy                           |
| `sensors` | does the same for a Gaussian with ranges or bearings, which takes passes      |
| `journal` | has the plain records of what the nodes did, which the checks read            |
| `inputs`  | turns a schedule into the inputs that the product takes                       |
| `probes`  | starts and observes the product. Only it and `inputs` import from the product |
"""
