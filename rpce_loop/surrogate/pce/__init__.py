"""Polynomial chaos expansions (PCE): full, sparse and resampled.

The sections are those of Liu, Lesselier, Sudret and Wiart, "Surrogate modeling based on resampled
polynomial chaos expansions".

polynomials  §2.2       orthonormal polynomials of one input
basis        §2.2       their products; and, beyond the paper, harmonics and contrasts
expansion    §2.2, 2.3  least squares on given terms, and the leave-one-out (LOO) error
candidates   §3         the terms to choose from
lars_omp     appendix   least angle regression (LARS) and orthogonal matching pursuit (OMP)
selection    §3.2       the choice of the degree
rpce         §4, 5      resampled PCE (rPCE): votes over folds, and the quartile rule
methods                 the four ways to choose an expansion's terms
"""
