"""Define the kinds of variable that a law may use, beside the densities and the parameters."""

from enum import StrEnum
from typing import Self

# No species or parameter can have these names, so one that is called `curvature` stays itself.
CURVATURE = "boundary.curvature"
"""This is the curvature H of the boundary whose law uses it."""
POSITIONS = {"front": "front.position", "rear": "rear.position"}
"""These are the x or the radius of each moving boundary, by its name."""


class GradientKind(StrEnum):
    """The two ways in which a boundary's law can use the gradient of a species."""

    SLOPE = "slope"
    """The slope is the outward derivative du/dn."""
    OUTFLOW = "outflow"
    """The outflow is the diffusive flux -D du/dn."""


class Gradient(str):
    """The gradient of a species at a boundary. As a name it is written `slope(u)`, for example."""

    kind: GradientKind
    species: str

    def __new__(cls, kind: GradientKind, species: str) -> Self:
        variable = super().__new__(cls, f"{kind}({species})")
        variable.kind, variable.species = kind, species
        return variable

    def __reduce__(self) -> tuple[type, tuple[GradientKind, str]]:
        return Gradient, (self.kind, self.species)


def slope_of(species: str) -> Gradient:
    return Gradient(GradientKind.SLOPE, species)


def outflow_of(species: str) -> Gradient:
    return Gradient(GradientKind.OUTFLOW, species)


def gradients_of(species: str) -> tuple[Gradient, Gradient]:
    return slope_of(species), outflow_of(species)
