"""The live models, by name. A model that is in this table gets the whole contract test suite."""

from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from shiftwatch.data.checks import choice
from shiftwatch.errors import InputError, StateError
from shiftwatch.stream.models import own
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
ENTRY_POINTS = "shiftwatch.models"


def model_name(model: Any) -> str:
    """Of a user's class, or of a model that is built in, defined or installed. A name is never a path."""
    if isinstance(model, type) and issubclass(model, own.Model):
        if "name" not in vars(model):
            raise InputError(f'{model.__name__} needs a name of its own, such as name = "mine"')
        own.DEFINED[model.name] = model
        return model.name
    if isinstance(model, own.Model):
        raise InputError(f"model takes the class {type(model).__name__} itself, not an instance of it")
    if not (isinstance(model, str) and (model in MODELS or model in own.DEFINED)):
        _load(choice("model", model, _known()))
    return str(model)


def check_saved_model(name: str) -> None:
    if name not in MODELS and name not in own.DEFINED and name not in _known():
        raise StateError(
            f"the saved monitor needs the model {name!r:.40}: define its class first, or install its package"
        )


def model_class(name: str) -> type[Model]:
    if name in MODELS:
        return _built_in(name)
    model: type = own.DEFINED[name]
    return _adapted(model)


def _known() -> list[str]:
    return [*MODELS, *sorted({*own.DEFINED, *entry_points(group=ENTRY_POINTS).names} - MODELS.keys())]


def _load(name: str) -> None:
    entry = entry_points(group=ENTRY_POINTS)[name]
    try:
        model = entry.load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"model {name!r} is installed as {entry.value}, which fails: {error}") from error
    if own.DEFINED.get(name) is not model:
        raise InputError(f"model {name!r} is installed as {entry.value}, which is no sw.Model of that name")


@cache
def _built_in(name: str) -> type[Model]:
    module, _, attribute = MODELS[name].partition(":")
    model: type[Model] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return model


@cache
def _adapted(model: type) -> type[Model]:
    return type(model.__name__, (own.Adapter,), {"own": model})
