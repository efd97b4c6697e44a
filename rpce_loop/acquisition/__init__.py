"""How the next points are chosen.

batch.py collects them. integrated_variance.py improves a surrogate everywhere, and
variance_reduction.py among a goal's candidates. exploration.py goes where no run has been,
balancing.py looks after discrete inputs, and fidelities.py says which fidelity's runs gain most.
"""
