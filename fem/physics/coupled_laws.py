"""The changes to laws that scalars and steady species call for, beside those made for any case.

A steady species follows a jump in its laws at once, and no time step is short enough for that. A
scalar can come to rest on a jump. So each such jump becomes a ramp a few tolerances wide.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from freefront.fem.control.samples import LawSamples
from freefront.fem.control.tails import Tail
from freefront.fem.physics.ramps import WIDTH
from freefront.fem.physics.regularising import RegularisedLaws
from freefront.model.equations import Equations, Interface
from freefront.model.expression import Expression, Operation, apply, names, substitute
from freefront.model.features import is_sign_test, law_with_steps, margin, margin_size
from freefront.model.formula import parse
from freefront.model.law import Law, map_laws
from freefront.model.scalars import ModelEvent, Scalar, ScalarKind
from freefront.model.scales import Scales

# This lies all on one side of the jump, so that a comparison of two equal values keeps its answer.
_RAMP = parse("max(min(gap/(width*size + 1e-150), 1), 0)", ("gap", "width", "size"), {})
# A mesh cannot follow a jump, and so needs a wider ramp. As it is symmetric, its error is the
# square of its width, which is this times the root of the tolerance.
_MESH_RAMP = parse("(1 - tanh(gap/(width*size + 1e-150)))/2", ("gap", "width", "size"), {})
_MESH_WIDTH = 1.0


class CoupledLaws(RegularisedLaws):
    """A dimensionless problem with the laws of its scalars and steady species made fit too."""

    def __init__(self, samples: LawSamples, tails: Mapping[str, Tail], scales: Scales) -> None:
        super().__init__(samples, tails, scales)
        self.integrands: dict[str, Law] = {}
        """Each integrand, with no ramp but those that the densities themselves rest on."""
        equations = self.problem.equations
        if not equations.is_coupled:
            return
        self._scalars = {scalar.name for scalar in equations.scalars}
        self._steady = {species.name for species in equations.species if species.is_steady}
        self._local = {*equations.names, "x", *self.problem.region.along}
        self._width, self._widest = max(WIDTH * self.problem.tolerance, self.ramps.width), 0.0
        species = tuple(
            map_laws(each, partial(self._ramped, is_instant=each.is_steady))
            for each in equations.species
        )
        changed = replace(
            equations,
            species=species,
            boundaries=tuple(map(self._with_ramps, equations.boundaries)),
            scalars=tuple(map(self._scalar, equations.scalars)),
        )
        if self.problem.region.meshed:
            changed = _with_front_means(
                replace(changed, events=tuple(map(self._event, changed.events)))
            )
        self.problem, self.notes = (
            replace(self.problem, equations=changed),
            list(dict.fromkeys(self._notes)),
        )
        if self._widest:
            self.notes.append(
                "Each switch that a steady species or a variable takes part in is taken as a "
                f"ramp, {self._widest:.2g} of its threshold wide."
            )

    def defined(self, law: Law) -> Law:
        """Return a law that is finite at zero, with only the ramps that densities rest on."""
        return self._defined(law)

    def _with_ramps(self, boundary: Interface) -> Interface:
        conditions = tuple(
            map_laws(each, partial(self._ramped, is_instant=each.species in self._steady))
            for each in boundary.conditions
        )
        velocity = boundary.velocity and self._ramped(boundary.velocity, is_instant=False)
        return replace(boundary, conditions=conditions, velocity=velocity)

    def _scalar(self, scalar: Scalar) -> Scalar:
        if scalar.kind is ScalarKind.FORMULA:
            return scalar
        law = self._defined(scalar.law)
        if scalar.kind is ScalarKind.INTEGRAL:
            self.integrands[scalar.name] = law
        is_solved = scalar in self.problem.equations.unknown_scalars
        return replace(scalar, law=self._ramped(law, is_instant=True) if is_solved else law)

    def _event(self, event: ModelEvent) -> ModelEvent:
        """Return an event with ramps for the jumps that it would leave in a meshed density."""
        names = self.problem.equations.names
        changes = (
            (n, self._ramped(law, is_instant=True) if n in names else law)
            for n, law in event.changes
        )
        return replace(event, changes=tuple(changes))

    def _ramped(self, law: Law, *, is_instant: bool) -> Law:
        """Return a law with ramps for its tests of scalars, or if `is_instant` of anything."""

        def ramp(test: Operation) -> Expression | None:
            used = (
                names(test) - {"x", "t", *self.problem.region.along}
                if is_instant
                else names(test) & self._scalars
            )
            if not used or is_sign_test(test):
                return None
            gap, size = margin(test).written, margin_size(test).written
            if self.problem.region.meshed and names(test) & self._local:
                self._widest = width = _MESH_WIDTH * self.problem.tolerance**0.5
                return substitute(_MESH_RAMP, {"gap": gap, "width": width, "size": size})
            self._widest, values = (
                max(self._widest, self._width),
                {"width": self._width, "size": size},
            )
            if test.name == "<":
                return substitute(_RAMP, {"gap": apply("negative", gap), **values})
            return apply("-", 1.0, substitute(_RAMP, {"gap": gap, **values}))

        return law_with_steps(law, ramp) if law.variables else law


def _with_front_means(equations: Equations) -> Equations:
    """Return equations whose ODEs use the mean over the front of all that varies along it."""
    shared, means = {"t", *(scalar.name for scalar in equations.scalars)}, dict[str, Scalar]()

    def changed(scalar: Scalar) -> Scalar:
        if scalar.kind is not ScalarKind.ODE:
            return scalar
        local = {name: f"mean.{name}" for name in sorted(scalar.law.variables - shared)}
        means.update(
            {mean: Scalar(mean, ScalarKind.MEAN, Law(name)) for name, mean in local.items()}
        )
        return replace(scalar, law=scalar.law.given(local))

    scalars = tuple(map(changed, equations.scalars))
    return replace(equations, scalars=(*means.values(), *scalars))
