from collections import Counter

import numpy as np

import rpce_loop
from rpce_loop.surrogate.pce.lars_omp import LARS, OMP
from rpce_loop.surrogate.pce.rpce import FoldFit, fold_counts, quartile_rule, rank
from rpce_loop.surrogate.pce.selection import Path
from rpce_simulators import problems
from workbench import design

TERMS = np.arange(4)[:, None]


def vote(k, order, errors, rule=LARS):
    return FoldFit(k, rule, Path(np.array(order), np.array(errors), np.zeros(0), len(order)), 0.9)


def test_omp_picks_the_true_terms_of_the_papers_first_example_most_often():
    """The fifth and smallest is picked about half of the time, hardly more than some false ones."""
    problem, counts = problems.polynomial_sum(), Counter()
    for seed in range(100):
        x = design(problem.inputs, 12, seed)
        model = rpce_loop.fit(x, problem(x), problem.inputs, "omp")
        counts.update(map(tuple, model.stack.base_models["omp"].terms.tolist()))
    assert min(counts.pop(term) for term in [(0, 0), (1, 0), (1, 1), (1, 2)]) >= 88
    assert counts.pop((1, 3)) >= 33
    assert max(counts.values()) <= 62


def test_fold_counts_follow_the_number_of_runs():
    assert fold_counts(15) == [3, 5, 10, 15]
    assert fold_counts(50) == [3, 5, 10, 20, 50]
    assert fold_counts(200) == [3, 5, 10, 20]
    assert fold_counts(50, [10]) == [10]


def test_one_vote_of_three_folds_outweighs_three_of_ten():
    fits = [vote(3, [0], [1, 0.9]), *[vote(10, [1], [1, 0.1])] * 3]
    assert rank(TERMS, fits, "lars").terms.ravel().tolist() == [0, 1]


def test_a_tie_goes_to_the_term_that_lowered_the_error_more():
    ranking = rank(TERMS, [vote(5, [2, 3, 0], [1, 1.1, 0.3, 0.1])], "lars")
    assert ranking.terms.ravel().tolist() == [3, 0, 2]


def test_only_the_chosen_source_votes():
    fits = [vote(5, [0], [1, 0.5]), vote(5, [1], [1, 0.4], OMP)]
    assert rank(TERMS, fits, "omp").terms.ravel().tolist() == [1]
    assert rank(TERMS, fits, "both").frequency.tolist() == [0.5, 0.5]


def test_the_quartile_rule_needs_a_clear_lead():
    r2 = np.linspace(0.5, 0.7, 21)
    assert [quartile_rule(r2 + lead, r2) for lead in (0.11, 0.09, -0.11)] == ["lars", "both", "omp"]
