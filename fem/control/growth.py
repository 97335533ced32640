"""How fast a faint population can grow, and how steep the tail is with which it invades.

Where some species are faint, they obey the linear system u_t = D u_xx + J u. A tail exp(-lambda x)
grows at the rate sigma(lambda), the leading eigenvalue of J + lambda^2 D, and an invasion takes the
lambda that makes its speed sigma/lambda least (van Saarloos, Physics Reports 386, 2003). Here J is
taken at its largest over all sampled states, places and times, so the answers err on the safe side.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from freefront.fem.control.samples import DENSITIES, STEEP, LawSamples
from freefront.model.equations import SpeciesLaws
from freefront.model.law import Law, laws_in
from freefront.model.problem import Array

_FAINT = 1e-30  # stands in for zero, where a law such as a*b/(a + b) has no value
_NO_RATE = 1e-12  # a smaller rate is round-off, or is in proportion to a faint density
_ABUNDANT = np.array([1e2, 1e6])  # densities that a species with no bound might yet reach
_MOST_STATES, _MOST_SETTINGS = 700, 2000  # of the densities, and of place and time
_PUSHING = 0.25, 0.5  # a bulk pushes a front as the second share of D at the first of its density
# Where other densities bring D below the first share of its largest, the front is an edge that they
# let through. Its tail is followed as if D had the second share.
_VANISHING, _AT_EDGE = 1e-3, 1e-2
_NO_DIFFUSIVITY = 1e-8  # of its largest: less than this is taken as none, however it comes about
_SLOPES = np.geomspace(1.0, 20.0, 14)  # times that of the most mobile stage alone


class FaintGrowth(NamedTuple):
    """The most that faint densities of one species can do. It is dimensionless."""

    rate: float = 0.0
    decay: float = 0.0
    """The lambda of its steepest invading tail, which is infinite if it grows but cannot move."""
    is_steep: bool = False
    """Whether its tail can be steeper still, because it all but stops diffusing somewhere."""


def faint_growth(samples: LawSamples) -> dict[str, FaintGrowth]:
    """Return the growth of each species, or that of any other which it can seed."""
    all_species = samples.problem.equations.species
    system = _LinearSystem(samples)
    own = [system.growth(index) for index in range(len(all_species))]
    for index, species in enumerate(all_species):
        if not own[index].rate and _grows_in_abundance(samples, species):
            own[index] = FaintGrowth(1.0, 1.0)
    seeds = _closure(np.array([[_seeds(samples, a, b) for b in all_species] for a in all_species]))
    return {
        species.name: FaintGrowth(
            *map(max, zip(*(own[i] for i in np.flatnonzero(row)), strict=True))
        )
        for species, row in zip(all_species, seeds, strict=True)
    }


class _LinearSystem:
    """The matrices J and D in each sampled state. Off its diagonal, J has only its entries'
    sizes.
    """

    def __init__(self, samples: LawSamples) -> None:
        equations = samples.problem.equations
        names, count = equations.names, len(equations.names)
        states = samples.states(names, _MOST_STATES) if count > 1 else {names[0]: np.zeros(1)}
        used = {
            v for s in equations.species for v in s.reaction.variables | s.diffusivity.variables
        }
        self._at: dict[str, Any] = samples.states(used - {*names}, _MOST_SETTINGS)
        self._at |= {name: np.where(u == 0, _FAINT, u)[:, None] for name, u in states.items()}
        self._is_faint = np.array([states[name] == 0 for name in names]).T
        self._jacobian = np.empty((len(self._is_faint), count, count))
        self._diffusivities = np.empty(self._is_faint.shape)
        self._largest_diffusivities, self._vanishing = np.empty((2, count))
        for i, species in enumerate(equations.species):
            for j, name in enumerate(names):
                self._jacobian[:, i, j] = self._entry(species, name)
            pushing = _PUSHING[0] * min(samples.ranges[species.name].high, 1.0)
            faint, bulk = (
                self._values(species.diffusivity, {species.name: u}) for u in (_FAINT, pushing)
            )
            D = np.maximum(faint, _PUSHING[1] * bulk).clip(0)
            self._diffusivities[:, i], self._largest_diffusivities[i] = D.min(axis=1), D.max()
            is_coupled = species.diffusivity.variables.intersection(names) - {species.name}
            self._vanishing[i] = _VANISHING if is_coupled else _NO_DIFFUSIVITY
        self._jacobian[abs(self._jacobian) < _NO_RATE] = 0.0
        self._jacobian *= self._is_faint[:, :, None] & self._is_faint[:, None, :]
        self._links = _closure(self._jacobian != 0)

    def _values(self, law: Law, changes: dict[str, float]) -> Array:
        values = law.at(self._at | changes) + np.zeros((len(self._is_faint), 1))
        return np.where(np.isfinite(values), values, 0.0)

    def _entry(self, species: SpeciesLaws, name: str) -> Array:
        slope = species.reaction.derivative(name)
        if name != species.name:
            return np.minimum(abs(self._values(slope, {})).max(axis=1), STEEP)
        # Growth may set in only above a small threshold, which noise could pass.
        rates = (self._values(slope, {name: u}).max(axis=1) for u in (_FAINT, DENSITIES[-1]))
        return np.maximum(*rates).clip(-STEEP, STEEP)

    def growth(self, index: int) -> FaintGrowth:
        """Return that of the faint species which both feed this one and are fed by it."""
        group = (self._links[:, index, :] & self._links[:, :, index])[self._is_faint[:, index]]
        J = self._jacobian[self._is_faint[:, index]] * (group[:, :, None] & group[:, None, :])
        D = self._diffusivities[self._is_faint[:, index]] * group
        rates = _leading(J)
        if not (grows := rates > _NO_RATE * abs(J).max(axis=(1, 2))).any():
            return FaintGrowth()
        largest = (self._largest_diffusivities * group[grows]).max()
        J, D, rates = J[grows], D[grows], rates[grows]
        if not largest:
            return FaintGrowth(float(rates.max()), math.inf, is_steep=True)
        is_edge = D.max(axis=1) <= largest * self._vanishing[index]
        slopes = np.sqrt(rates / np.where(is_edge, _AT_EDGE * largest, D.max(axis=1)))
        if group[grows].sum(axis=1).max() > 1:
            slopes = np.where(is_edge, slopes, _slowest_tails(J, D, slopes))
        return FaintGrowth(float(rates.max()), float(slopes.max()), bool(is_edge.any()))


def _slowest_tails(J: Array, D: Array, least: Array) -> Array:
    """Return the lambda that minimises sigma/lambda, which is steeper if some stages move less."""
    slopes = least[:, None] * _SLOPES
    matrices = J[:, None] + (slopes[:, :, None] ** 2 * D[:, None])[..., None] * np.eye(J.shape[1])
    return least * _SLOPES[(_leading(matrices) / slopes).argmin(axis=1)]


def _leading(matrices: Array) -> Array:
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    return np.linalg.eigvals(matrices).real.max(axis=-1)


def _closure(links: np.ndarray) -> np.ndarray:
    """Return which species lead to which, through any number of these links or none."""
    reached = links | np.eye(links.shape[-1], dtype=bool)
    for _ in range(links.shape[-1].bit_length()):
        reached = reached @ reached
    return reached


def _seeds(samples: LawSamples, source: SpeciesLaws, target: SpeciesLaws) -> bool:
    """Return whether one species can bring another into being where that has none."""
    if source is target:
        return True
    conditions = (c for b in samples.problem.equations.boundaries for c in b.conditions)
    at_boundaries = laws_in(tuple(c for c in conditions if c.species == target.name))
    for law in (target.reaction, *at_boundaries):
        if source.name in law.variables:
            empty = law.given({target.name: DENSITIES[0]})
            values = samples.of(empty, source.name, np.linspace(0.0, 1.0, 5) + _FAINT)
            if (np.ptp(values, axis=0) > _FAINT).any():
                return True
    return False


def _grows_in_abundance(samples: LawSamples, species: SpeciesLaws) -> bool:
    """Return whether it could grow if some other species rose far above its sampled range."""
    slope = species.reaction.derivative(species.name).given({species.name: _FAINT})
    others = slope.variables & samples.ranges.keys()
    unbounded = (name for name in others if not samples.ranges[name].is_bounded)
    return any((samples.of(slope, name, _ABUNDANT) > _NO_RATE).any() for name in unbounded)
