"""The best or the worst case.

box.py says where to look, prospects.py what a point promises, and search.py looks. polling.py
checks the optimum with runs around it.
"""
