"""Build the equations of a case with no front, in which nothing moves.

The solvers always have a boundary called the front. Here it stands still, at the far end of the
region or all round a dish that the population fills.
"""

from freefront.errors import InputError
from freefront.model.build_equations import EquationBuilder
from freefront.model.equations import Equations
from freefront.model.problem import Region
from freefront.model.sections import Front, Stop, Wall

_STILL = Front(velocity=0)


def equations_without_front(
    statement: EquationBuilder, region: Region, front: Front, wall: Wall, stop: Stop
) -> Equations:
    """Return the equations of a case that has no `[front]`, or whose population fills its dish."""
    if stop.front_position is not None:
        raise InputError(
            "this case has no front, so nothing moves. Remove this, or add a [front].",
            key="stop.front_position",
        )
    if region.front == region.wall:
        raise InputError(
            "is on the wall, and with no [front] it stays there. Move it to the far end, or add "
            "a velocity under [front].",
            key="domain.front",
        )
    if not region.fills_dish:
        return statement.equations(_STILL, wall)
    if front not in (Front(), _STILL):
        raise InputError(
            "the population fills the dish, so it has no front. Add wounds = [{ centre = [0, 0], "
            "radius = 2 }], or colonies that leave room. If nothing is to move, remove [front].",
            key="domain.wounds",
        )
    return statement.filling_dish(wall)
