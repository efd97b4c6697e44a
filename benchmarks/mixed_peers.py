"""The peers on mixed inputs: SMT's kriging with two of its kernels, and a one-hot process."""

import numpy as np
from smt.applications.mixed_integer import MixedIntegerKrigingModel
from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable, IntegerVariable
from smt.surrogate_models import KRG, MixIntKernelType

from gaussian_process import Predictor, likeliest_process
from rpce_loop.arrays import Floats
from rpce_loop.inputs.space import Inputs


def smt_kriging(kernel: str, inputs: Inputs, x: Floats, y: Floats) -> Predictor:
    """With SMT's own defaults but for the kernel of the choices."""
    variables = [
        CategoricalVariable(list(labels))
        if labels
        else (IntegerVariable if i in inputs.discrete else FloatVariable)(*inputs.ranges[i])
        for i, labels in enumerate(inputs.choices)
    ]
    kriging = KRG(
        design_space=DesignSpace(variables),
        categorical_kernel=MixIntKernelType[kernel],
        corr="squar_exp",
        hyper_opt="Cobyla",  # the only one that SMT has for mixed kernels
        print_global=False,
    )
    model = MixedIntegerKrigingModel(surrogate=kriging)
    model.set_training_values(x, y)
    model.train()
    return lambda points: np.vstack(
        [model.predict_values(rows) for rows in np.array_split(points, len(points) // 512 + 1)]
    ).ravel()


def one_hot_process(inputs: Inputs, x: Floats, y: Floats) -> Predictor:
    def columns(points: Floats) -> Floats:
        scaled = (points - x.mean(axis=0)) / x.std(axis=0)
        return np.column_stack(
            [
                np.eye(len(labels))[points[:, i].astype(int)] if labels else scaled[:, i]
                for i, labels in enumerate(inputs.choices)
            ]
        )

    return likeliest_process(columns, x, y)
