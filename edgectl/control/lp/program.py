"""A sparse linear program, built from blocks of columns and rows and solved by HiGHS."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from edgectl.model.arrays import Floats, Indices


class Unsolved(Exception):
    """The solver ended without an optimum. The message says how."""

    def __init__(self, how: str, infeasible: bool, seconds: float) -> None:
        super().__init__(how)
        self.infeasible, self.seconds = infeasible, seconds


class MoreColumns(NamedTuple):
    """Columns from zero upwards that cost nothing, by their entries."""

    number: int
    column: Indices  # among these
    rows: Indices
    values: Floats


# Given the rows' duals and the number of columns, the columns that would lower the cost.
Pricing = Callable[[Floats, int], MoreColumns]


class Program:
    """Minimises cost. A block of any shape is added, and its indices come back in that shape."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[Floats] = []
        self._width = self._height = 0

    def columns(
        self,
        shape: int | tuple[int, int],
        low: Floats | float,
        high: Floats | float,
        cost: Floats | float = 0.0,
    ) -> Indices:
        block = _block(shape, low, high, cost)
        self._columns.append(block)
        first, self._width = self._width, self._width + block.shape[1]
        return np.arange(first, self._width).reshape(shape)

    def rows(
        self,
        shape: int | tuple[int, int],
        low: Floats | float,
        high: Floats | float,
        price: Floats | float = 0.0,
    ) -> Indices:
        """`price` is a guess at the dual of an equality. A good one saves most of the solving."""
        block = _block(shape, low, high, price)
        self._rows.append(block)
        first, self._height = self._height, self._height + block.shape[1]
        return np.arange(first, self._height).reshape(shape)

    def add(self, rows: Indices, columns: Indices, values: Floats | float) -> None:
        """Each pair of a row and a column may be given only once."""
        self._entries.append(_block(np.broadcast(rows, columns).shape, rows, columns, values))

    def solve(self, seconds: float, presolve: bool, pricing: Pricing | None = None) -> Floats:
        import highspy  # only a site that plans pays for loading the solver

        solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        options: dict[str, bool | int | float | str] = {
            "output_flag": False,
            "time_limit": max(seconds, 0.0),
            "threads": 1,
            "solver": "simplex",
            "presolve": "on" if presolve else "off",
        }
        for name, value in (options if presolve else options | _QUICK).items():
            solver.setOptionValue(name, value)
        price = self._load(solver)
        while True:
            solver.run()
            status = solver.getModelStatus()
            if status != highspy.HighsModelStatus.kOptimal:
                how = solver.modelStatusToString(status).lower()
                raise Unsolved(how, "nfeasible" in status.name, solver.getRunTime())
            solution = solver.getSolution()
            more = pricing(price + solution.row_dual, solver.getNumCol()) if pricing else None
            if not (more and more.number):
                return np.array(solution.col_value)
            cost = -np.bincount(more.column, more.values * price[more.rows], more.number)
            bounds = np.zeros(more.number), np.full(more.number, np.inf)
            entries = _by_column(more.number, more.column, more.rows, more.values)
            solver.addCols(more.number, cost, *bounds, len(more.values), *entries)

    def _load(self, solver: Any) -> Floats:
        """Returns the guesses at the duals, which are taken off the costs."""
        import highspy

        low, high, cost = np.concatenate(self._columns, axis=1)
        row_low, row_high, price = np.concatenate(self._rows, axis=1)
        entries = np.concatenate(self._entries, axis=1)
        rows, columns, values = entries[0].astype(np.intp), entries[1].astype(np.intp), entries[2]
        solver.passModel(
            self._width,
            self._height,
            len(values),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost - np.bincount(columns, values * price[rows], self._width),
            low,
            high,
            row_low,
            row_high,
            *_by_column(self._width, columns, rows, values),
            np.zeros(self._width, np.int32),
        )
        guesses: Floats = price
        return guesses


def _by_column(width: int, columns: Indices, rows: Indices, values: Floats) -> tuple[Any, ...]:
    """As the solver takes a matrix: where each column starts, and the entries' rows and values."""
    order = columns.argsort(kind="stable")
    starts = columns[order].searchsorted(np.arange(width))
    return starts.astype(np.int32), rows[order].astype(np.int32), values[order]


# A plan is small and well scaled, so scaling and exact pricing cost more than they save.
_QUICK = {"simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 0}


def _block(shape: int | tuple[int, ...], *parts: Floats | Indices | float) -> Floats:
    block = np.empty((3, shape) if isinstance(shape, int) else (3, *shape))
    block[0], block[1], block[2] = parts
    return block.reshape(3, -1)
