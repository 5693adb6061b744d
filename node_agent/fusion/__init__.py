"""The mathematics, with no I/O.

Start with `run` (what is being estimated) and `filter` (how a belief goes from one epoch to the
next). `spaces` has the kinds of belief, `sensors` turns readings into evidence, and `motion` moves
a belief on. `rules` is how the nodes add up their evidence, and `certificate` bounds the error of
that sum.
"""
