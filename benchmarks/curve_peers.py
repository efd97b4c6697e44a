"""The peers on curves: OpenTURNS' chaos on Karhunen-Loève modes, and SMT's kriging on POD modes."""

import numpy as np
import openturns as ot
from smt.applications import PODI

from gaussian_process import Predictor
from rpce_loop.arrays import Floats
from rpce_loop.inputs.space import Inputs

ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()
KEPT = 1 - 1e-8  # of the variance, so that neither peer loses by its truncation
MOST_MODES = 30
BASES = ((10, 0.5), (5, 0.5), (3, 0.75), (4, 0.75), (1, 1.0), (2, 1.0), (3, 1.0))  # degree, q-norm


def openturns_field(
    inputs: Inputs, axis: Floats, x: Floats, y: Floats, basis: tuple[int, float]
) -> Predictor:
    ot.ResourceMap.SetAsUnsignedInteger("FunctionalChaosAlgorithm-MaximumTotalDegree", basis[0])
    ot.ResourceMap.SetAsScalar("FunctionalChaosAlgorithm-QNorm", basis[1])
    mesh = ot.RegularGrid(0.0, 1.0, len(axis))
    fields = ot.ProcessSample(mesh, 0, 1)
    for curve in y:
        fields.add(ot.Field(mesh, curve[:, None]))
    distributions = ot.JointDistribution([ot.Uniform(*ends) for ends in inputs.ranges.tolist()])
    algorithm = ot.PointToFieldFunctionalChaosAlgorithm(ot.Sample(x), fields, distributions)
    algorithm.setThreshold(1 - KEPT)
    algorithm.setNbModes(MOST_MODES)
    algorithm.run()
    model = algorithm.getResult().getPointToFieldMetaModel()
    return lambda points: np.array([np.ravel(model(point)) for point in points.tolist()])


def smt_podi(inputs: Inputs, axis: Floats, x: Floats, y: Floats) -> Predictor:
    shares = np.cumsum(np.linalg.svd(y, compute_uv=False) ** 2) / np.sum(y**2)
    model = PODI()
    model.compute_pod(y.T, n_modes=min(MOST_MODES, int(np.searchsorted(shares, KEPT)) + 1), seed=0)
    model.set_interp_options("KRG", [{"print_global": False}])
    model.set_training_values(x)
    model.train()
    return lambda points: np.asarray(model.predict_values(points)).T
