"""A mixture of experts for a response with kinks, jumps or plateaus: one expert for each regime.

Jacobs, Jordan, Nowlan and Hinton (1991), "Adaptive mixtures of local experts", Neural Computation
3(1). Here the experts are Gaussian processes, joined by a max or a min as well as by a gate.

tree        the tree of regimes, and the plateaus among the results
clustering  which run belongs to which smooth regime
experts     the experts and gates of a tree, fitted to some of the runs
detection   whether a response has regimes, and their tree
"""
