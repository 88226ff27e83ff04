"""Formulas that users type, such as "0.45 * g * h". They are parsed, and never run as code."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import KrigingError

VARIABLES = ("d", "h", "g", "rho", "f")
_LONGEST = 500
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "ln": np.log,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_OF_TWO: dict[str, Callable[..., Any]] = {"min": np.minimum, "max": np.maximum, "pow": np.power}
_SIGNS = str.maketrans(
    {"^": "**", "·": "*", "×": "*", "−": "-", "²": "**2", "³": "**3", "ρ": "rho", "π": "pi"}
)
_HELP = (
    "Use numbers with a decimal point; + - * / ^ and brackets; d (cm), h (m), g (m²), rho (g/cm³), "
    "f and pi; and exp, ln, log10, sqrt, abs, min, max and pow."
)


class Formula:
    """Arithmetic in the diameter d, height h, basal area g, wood density rho and form factor f.

    `variables` are those that it uses. Any other text raises `KrigingError`.
    """

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.split())
        if len(self.text) > _LONGEST:
            raise KrigingError(f"A formula may have up to {_LONGEST} characters. Shorten it.")
        plain = self.text.translate(_SIGNS).lower().replace("wood_density", "rho")
        try:
            self._tree = ast.parse(plain.lstrip("= "), mode="eval").body
        except (SyntaxError, ValueError, MemoryError, RecursionError):
            raise KrigingError(f"The formula '{self.text}' cannot be read. {_HELP}") from None
        names = {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
        self.variables = names & set(VARIABLES)
        self(dict.fromkeys(VARIABLES, np.ones(1)))

    def __call__(self, variables: Mapping[str, Floats]) -> Floats:
        """The formula's value for each tree, from arrays by the variables' names."""
        with np.errstate(all="ignore"):
            return np.asarray(self._value(self._tree, variables) + 0 * variables["d"])

    def _value(self, node: ast.expr, variables: Mapping[str, Floats]) -> Any:
        """The value of one node of the syntax tree."""
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            return float(str(node.value))
        if isinstance(node, ast.Name) and node.id in (*VARIABLES, "pi"):
            return np.pi if node.id == "pi" else variables[node.id]
        if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](self._value(node.operand, variables))
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            sides = self._value(node.left, variables), self._value(node.right, variables)
            return _OPERATORS[type(node.op)](*sides)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            name, arguments = node.func.id, [self._value(each, variables) for each in node.args]
            if name in _OF_ONE and len(arguments) == 1:
                return _OF_ONE[name](arguments[0])
            if name in _OF_TWO and len(arguments) == 2:
                return reduce(_OF_TWO[name], arguments)
        piece = ast.unparse(node)[:40]
        raise KrigingError(f"The formula '{self.text}' holds '{piece}', which is unknown. {_HELP}")
