"""SciPy's BDF integrator, with linear algebra for a Jacobian that is a band and a few columns.

A general solver would be several times slower. It could also spread the round-off of the bulk into
a faint tail, where 1e-16 grows into a false population 37 growth times later.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import BDF
from scipy.linalg.lapack import dgbtrf, dgbtrs

from freefront.errors import SolveError
from freefront.model.problem import Array

# SciPy asks Newton's method for sqrt(rtol) of the step's tolerance, which on a fine grid is below
# round-off. This is the fraction that it uses at loose tolerances.
_NEWTON_TOLERANCE = 0.03
# Of the step's tolerance. SciPy takes two corrections that are both round-off for divergence.
_NEGLIGIBLE = 1e-4
_JACOBIAN_AGE = 50  # steps: Newton's method does not watch the faintest tails, which need it fresh
_DIFFERENCE_STEP = 1.5e-8  # the square root of round-off, which is best for a one-sided difference


class SparsityPattern(NamedTuple):
    """The places where a Jacobian has its entries."""

    banded: int
    """The number of unknowns, from the first, whose columns lie in the band."""
    bandwidth: int
    """The number of diagonals on each side of the main one."""
    dense: Sequence[int]
    """The columns that are full. Any that is neither banded nor dense never changes."""
    least_increments: Array | float = 0.0
    """What each unknown is changed by to find its column, at least."""


class _BandedLU(NamedTuple):
    weights: Array
    band: Array
    pivots: Array
    correction: Array | None
    """The change that Woodbury's formula makes, for a unit in each dense column."""


class Integrator(BDF):
    """The counterpart of MATLAB's ode15s. It starts at time 0, and raises SolveError if it fails.

    Its matrices are packed. Each has LAPACK's rows for a band, and then a row for each of the
    dense columns, which are left out of the band.
    """

    def __init__(
        self,
        rates: Callable[[float, Array], Array],
        state: Array,
        duration: float,
        tolerances: tuple[float, Array],
        pattern: SparsityPattern,
        local_rates: Callable[[float, Array], Callable[[Array], Array]] | None = None,
    ) -> None:
        """Set it up. Near a state, `local_rates` gives the rates with the integrals held fixed."""
        (rtol, atol), (banded, bandwidth, dense, self._least), size = (
            tolerances,
            pattern,
            len(state),
        )
        super().__init__(
            rates, 0.0, state, duration, rtol=rtol, atol=atol, jac=sparse.csc_array((size, size))
        )
        self._local_rates = local_rates
        self._rates, self._half, self._dense = rates, bandwidth, np.array(dense, dtype=int)
        rows = np.arange(size) + np.arange(-bandwidth, bandwidth + 1)[:, None]
        self._in_band = (np.arange(size) < banded) & ~np.isin(np.arange(size), dense)
        self._is_entry = (rows >= 0) & (rows < size) & self._in_band
        self._rows = rows.clip(0, size - 1)
        self.I = np.zeros((len(rows) + len(dense), size))
        self.I[bandwidth] = 1.0
        self.jac, self.lu, self.solve_lu = self._jacobian, self._factorise, self._solve
        self.newton_tol, self.J = _NEWTON_TOLERANCE, self._jacobian(0.0, state)

    def advance(self, longest: float, atol: Array) -> None:
        """Take one step, of at most this length."""
        self.max_step, self.atol, self._corrections = longest, atol, 0
        self._age += 1
        if self._age > _JACOBIAN_AGE:
            self.J, self.LU = self._jacobian(self.t, self.y), None
        if failure := self.step():
            raise SolveError(failure[0].lower() + failure[1:])

    def _jacobian(self, t: float, state: Array) -> Array:
        """Return the Jacobian by finite differences, in groups of columns that share no row."""
        self._age, width, rates = 0, len(self._rows), self._rates(t, state)
        least = np.maximum(_NEGLIGIBLE * self.atol, self._least)
        increments = state + np.maximum(_DIFFERENCE_STEP * abs(state), least) - state
        local = self._local_rates(t, state) if self._local_rates else partial(self._rates, t)
        banded, packed = increments * self._in_band, np.zeros(self.I.shape)
        for first in range(width):
            group, perturbed = slice(first, None, width), state.copy()
            perturbed[group] += banded[group]
            change = local(perturbed) - rates
            packed[:width, group] = change[self._rows[:, group]] / increments[group]
        packed[:width] *= self._is_entry
        for row, column in enumerate(self._dense, start=width):
            perturbed = state.copy()
            perturbed[column] += increments[column]
            packed[row] = (self._rates(t, perturbed) - rates) / increments[column]
        # A trial step may leave the range of a law. It is then shortened, and needs a matrix.
        return np.nan_to_num(packed, nan=0.0, posinf=0.0, neginf=0.0)

    def _factorise(self, packed: Array) -> _BandedLU:
        """Factorise with rows weighted by tolerance, so pivoting never mixes bulk into a tail."""
        self._corrections, half, width = 0, self._half, len(self._rows)
        weights = self.atol + self.rtol * abs(self.y)
        # A stiff column's diagonal stays in the band, or Woodbury's formula would lose its digits.
        packed, own = packed.copy(), (width + np.arange(len(self._dense)), self._dense)
        stiff = np.maximum(packed[own], 0.0)
        packed[half, self._dense] += stiff
        packed[own] -= stiff
        band = np.zeros((half + width, len(weights)), order="F")
        band[half:] = packed[:width] / weights[self._rows]
        band, pivots, _ = dgbtrf(band, half, half, overwrite_ab=True)
        if not len(dense := self._dense):
            return _BandedLU(weights, band, pivots, None)
        columns = dgbtrs(band, half, half, (packed[width:] / weights).T, pivots)[0]
        ratios = weights[dense] / weights[dense, None]
        try:
            inverse = np.linalg.inv(np.eye(len(dense)) + columns[dense] * ratios) / ratios
        except np.linalg.LinAlgError:
            inverse = np.full(ratios.shape, np.nan)  # which makes SciPy shorten the step
        return _BandedLU(weights, band, pivots, columns @ inverse)

    def _solve(self, factors: _BandedLU, right: Array) -> Array:
        weights, band, pivots, correction = factors
        solution = dgbtrs(band, self._half, self._half, right / weights, pivots)[0]
        if correction is not None:
            solution -= correction @ solution[self._dense]
        self._corrections += 1
        if self._corrections > 1 and abs(solution / weights).max() < _NEGLIGIBLE:
            return 0 * solution
        return solution
