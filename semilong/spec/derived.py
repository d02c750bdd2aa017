"""between(), within(), baseline() and lag(): columns that are made from a cluster's other rows.

In a parsed formula each such call is a name, its own label, that carries the call. So all that
follows the choice of rows takes it for a column: it can be set, resampled and predicted at.
"""

import ast
from dataclasses import dataclass

from semilong.common.errors import SpecError
from semilong.spec.expression import (
    DERIVED,
    LOOKING_BACK,
    MADE_BY,
    Expression,
    function_name,
)


@dataclass(frozen=True, eq=False)
class Derived:
    function: str
    argument: Expression

    @property
    def looks_back(self) -> bool:
        """Whether it needs the order of the visits."""
        return self.function in LOOKING_BACK


def derived_in(*expressions: Expression) -> dict[str, Derived]:
    """By label. One that is inside another comes before it."""
    found: dict[str, Derived] = {}
    for node in (node for expression in expressions for node in ast.walk(expression.tree)):
        if isinstance(node, ast.Name) and (derived := getattr(node, MADE_BY, None)):
            found |= derived_in(derived.argument) | {node.id: derived}
    return found


def sources_of(expression: Expression) -> set[str]:
    """Its columns, and those that the derived ones are made from."""
    parts = [expression, *(each.argument for each in derived_in(expression).values())]
    return {name for part in parts for name in part.columns}


def with_derived_names(expression: Expression) -> Expression:
    return Expression(_Naming().visit(expression.tree))


class _Naming(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        function = function_name(node)
        if function not in DERIVED:
            return node
        label = Expression(node).label
        if len(node.args) != 1 or node.keywords or not Expression(node.args[0]).columns:
            further = " For two visits back, write lag(lag(x))." * (function == "lag")
            raise SpecError(f"{function}() takes one variable, as in {function}(x).{further}")
        derived = Derived(function, Expression(node.args[0]))
        inner = derived_in(derived.argument).values()
        if derived.looks_back and not all(each.looks_back for each in inner):
            raise SpecError(
                f"{label} has between() or within() inside {function}(). Compute the inner one as "
                "a column."
            )
        name = ast.Name(label, ast.Load())
        setattr(name, MADE_BY, derived)
        return name
