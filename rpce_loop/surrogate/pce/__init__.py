"""The method of Liu, Lesselier, Sudret and Wiart, in the order of their paper.

polynomials, basis   §2.2  orthonormal polynomials, and their products
contrasts            our addition: what stands for them in an angle or a choice
expansion            §2.2, 2.3  least squares on given terms, and the leave-one-out error
candidates           §3  the terms to choose from
paths, selection     §3.2 and the appendix  LARS and OMP, and the choice of the degree
resampling           §4, 5  votes over folds, the numbers of folds, and the quartile rule
methods              the full, the sparse and the resampled expansion, put together
"""
