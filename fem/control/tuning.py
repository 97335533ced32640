"""The numbers of error control, each with its reason."""

import math
from dataclasses import dataclass

from freefront.fem.control.samples import LawSamples
from freefront.fem.control.tails import Tail, tails_of


@dataclass(frozen=True)
class Tuning:
    """The numbers of error control, as the interval's tests set them. A geometry changes a few."""

    step_share: float = 0.15
    """The share of the tolerance that one step gets, since the errors of steps add up."""
    round_step_share: float = 0.05
    """The same share in a disc or ball, which concentrates errors as it shrinks."""
    step_range: tuple[float, float] = (3e-13, 1e-4)
    """The limits of a step's tolerance. Tighter meets round-off, and looser leaves Newton's method
    a poor first guess.
    """
    loose_tolerance: float = math.inf
    """Above this tolerance a step's share falls as its fourth root, as steps are of lower order."""
    cell_share: float = 20.0
    """The multiple of the tolerance for a cell's highest coefficient, which far exceeds its
    error.
    """
    cell_range: tuple[float, float] = (1e-12, 1e-3)
    """The limits of a cell's tolerance. Tighter meets round-off, and looser is no decaying
    series.
    """
    round_off: float = 3e-14
    """The relative round-off in an unknown, after the arithmetic of a step."""

    fall_per_cell: float = 3.5
    """Errors leak into the next cell only so many e-folds smaller, and must stay under a tail's
    envelope. So its logarithm may fall by no more than this across a cell."""
    least_depth: tuple[float, float] = (1e-30, 1e-87)
    """A smooth tail is followed down to at least these shares of the peak, first in full accuracy
    and then roughly. That keeps an outrun population smooth for hundreds of growth times.
    """
    least_tail_fall: float = 4.0
    """With no growth, errors are still relative down to exp(-this) across the region."""
    faint: float = 1e-12
    """A population that cannot recover needs no more digits below this share of its first peak."""
    rough_factor: float = 1e3
    """The tolerance is this much looser in a tail too faint to change the answer."""
    floor_noise: tuple[float, float] = (0.2, 0.02)
    """These shares of a species' floor are a cell's and a step's error there, so that noise cannot
    rise through it.
    """
    free_growth: float = 3.0
    """A seed's errors last while it grows. Past so many e-folds, each step gets a smaller share."""
    lasting_share: float = 0.2
    """The share of the tolerance for a species that does not diffuse, whose errors never fade."""
    scalar_floors: tuple[float, float] = (1e-5, 1e-30)
    """An ODE's errors are relative down to the first of these, or if it may regrow, the second."""
    ramp_share: float = 1.0
    """The share of a cell's tolerance for a species on a ramp, whose noise must stay on the
    ramp.
    """
    least_diffusivity: float = 0.1
    """This times sqrt(tolerance) of the bulk's D stands in for D = 0. A sharp edge is about so
    wide.
    """
    least_meshed_diffusivity: float = 0.05
    """On a mesh no edge is resolved, so it is this times the tolerance itself."""
    edge_diffusivity: float = 0.125
    """On a mesh, a degenerate D counts as at least this share of its largest, as D = u does."""
    most_diffusivity: float = 0.03
    """The largest share of the bulk's D that may stand in for D = 0."""
    roughest_edge: float = 0.0
    """The limit of `cell_range` for a density with corners, whose series never decays anyway."""

    layer_share: float = 0.5
    """A boundary layer is resolved down to this share of the shortest length that matters by the
    next output. Thinner layers diffuse away.
    """
    roughest_layer: float = 1e-3
    """The most relative error in such a layer at a boundary, where it moves the front."""
    roughest_share: float = 0.0
    """That error may be this multiple of the tolerance, if this is more."""
    jump_cell: float = 0.3
    """A jump starts as a layer this times sqrt(tolerance) of that length, as its error is the
    square of its width."""
    onset_share: float = 0.7
    """On a mesh, a Stefan front sets off while diffusion crosses this times sqrt(tolerance) of the
    shortest length that matters."""
    onset_reach: float = 4.0
    """That length is at most so many times the diffusion length at the first output."""
    settling_share: float = 0.1
    """Nothing is reported until this share of the time that diffusion takes over that length."""

    steps_per_check: int = 6
    """The steps between error estimates. In 1D an estimate costs as much as several steps."""
    calm_ratio: float = 0.0
    """Cells with less than this of the error allowed last for twice as many steps."""
    least_checks: int = 40
    """Checks give a run's history, so their spacing is doubled only if there are still so many."""
    first_step: float = 0.02
    """BDF starts again at first order, with this share of the last step on the mesh before."""
    most_growth: float = 1.5
    """The most that a step may grow. More amplifies round-off, which shows in the mass balance."""
    settling_steps: int = 0
    """A finer mesh exposes the errors of the one before, which die away by themselves. To follow
    that would only call for finer meshes still, so for this many steps they are overlooked."""
    rejected_ratio: float = 4.0
    """Steps that end with a cell's error this far over its limit are taken again."""
    attempts: int = 40
    """The most refinements for one step or one start. Each can cut cells fivefold."""
    steps_per_review: int = 60
    """The steps between looks for surplus cells, so that a new mesh has time to repay its cost."""
    saving: float = 0.4
    """The share of the cells that it is worth a new mesh to be rid of."""
    checks_per_approach: int = 40
    least_approach: float = 0.05
    """A front that closes less than this share of its gap in so many checks is held up by its
    steps.
    """
    checks_per_audit: int = 1500
    least_progress: float = 1e-3
    """A run that gains less than this share of its time in an audit's checks will never end."""

    def tails(self, samples: LawSamples) -> dict[str, Tail]:
        share = self.least_diffusivity * math.sqrt(samples.problem.tolerance)
        if samples.problem.region.meshed:
            share = self.least_meshed_diffusivity * samples.problem.tolerance
        # On a mesh that depth is costly, and a front at rest outruns nothing.
        velocity = samples.problem.equations.front.velocity
        is_spared = samples.problem.region.meshed and (velocity is None or velocity.is_zero)
        depth = (1.0, 1.0) if is_spared else self.least_depth
        return tails_of(samples, min(share, self.most_diffusivity), depth)
