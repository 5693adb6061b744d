"""Passes: the further sums by which a Gaussian belief finds its target. See docs/gaussian.md.

One linearization at a wide or stale prior gives a narrow belief in the wrong place. So an epoch
takes as many sums as it needs, each of one of three kinds:

    first      Every reading is linearized at the predicted mean. As a rule that is the answer.
    searching  The readings are linearized at many places at once, each of which moves on by a
               Gauss-Newton step. In the end the best place is chosen.
    refining   The readings are linearized at the newest mean, until the tangents hold there.

`steps` defines a pass, `readings` says what a node contributes to one, `search` moves and chooses
among the places, and `course` decides which pass comes next.

A *tangent* is a sensor's model, linearized at one position. A *mark* is a flag that a node sends
with its terms, and the mesh takes the union of all nodes' marks. *Checks* are further columns of
the sum, which tell how well the readings fit; `spaces.fit` defines them.

Whether another pass follows, and of which kind, depends only on marks and on the count of readings.
Those are the same at every node, whereas sums differ in their last digits. What a node concludes
from the digits, it tells the others by the marks of the next pass.
"""
