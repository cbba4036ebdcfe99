"""The live models. A model that is in this table gets the whole contract test suite."""

from functools import cache
from importlib import import_module

from shiftwatch.stream.models.base import Model

MODELS = {
    "auto": "base:Model",
    "var": "var:Var",
    "regression": "regression:Regression",
    "sparse-regression": "sparse_regression:SparseRegression",
    "factor": "factor:Factor",
    "factor-regression": "factor_regression:FactorRegression",
    "graph": "graph:Graph",
}


@cache
def model_class(name: str) -> type[Model]:
    module, _, attribute = MODELS[name].partition(":")
    model: type[Model] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return model
