"""Whether a name such as `pi` is a column or R's constant."""

from semilong.common.log import Log
from semilong.data.table import Table, folded
from semilong.spec.expression import CONSTANTS, Expression


def constants_in(expressions: list[Expression], table: Table, log: Log) -> frozenset[str]:
    """The names that stand for constants. A column wins, and a name on its own is a column."""
    headers = {folded(header) for header in table.headers}
    alone = {expression.label for expression in expressions}
    named = {name for expression in expressions for name in expression.columns}
    candidates = named.intersection(CONSTANTS) - alone
    for name in sorted(candidates & headers):
        log.note(f"'{name}' is the column of that name, not the constant {CONSTANTS[name]:.6f}.")
    return frozenset(candidates - headers)
