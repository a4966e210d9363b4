"""Show the value of a default in the API page, where the source names a private constant."""

from importlib import import_module
from typing import Any

import griffe


class TrueDefaults(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName):
                constants = vars(import_module(func.module.path))
                if parameter.default.name in constants:
                    parameter.default = repr(constants[parameter.default.name])
