"""Draw the phase plane: the speed curve, trajectories and portraits."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freefront.model.problem import Array
from freefront.phaseplane import PhasePlane
from freefront.phaseplane.fronts import CONSERVING, FrontState, WaveFront, dirichlet_front
from freefront.plots.style import INVADING, NEUTRAL, PREDICTED, RECEDING, label, new_figure


def colour_of(speed: float) -> str:
    return INVADING if speed > 0 else RECEDING if speed < 0 else PREDICTED


def portrait_figure(
    plane: PhasePlane,
    speed: float,
    stefan_density: float | None = None,
    *,
    front: WaveFront = CONSERVING,
) -> Figure:
    """Draw the phase portrait at one speed, cut off by a mass-conserving or Stefan front.

    `front` may be any other, as `Waves.equations.front` is.
    """
    figure = new_figure(5.5, 4.2)
    front = front if stefan_density is None else dirichlet_front(stefan_density)
    ends = [end.density for end in plane.fronts(front, speed=speed)]
    farthest = max(ends, key=lambda u: abs(u - plane.capacity), default=None)
    axes = plot_portrait(plane, speed, figure.add_subplot(), farthest, front)
    for end in ends:
        wave, _ = split_trajectory(plane, speed, end)
        axes.plot(*wave[:, -1], "o", color=colour_of(speed), zorder=5)
    kinds = "; ".join(f"{point.kind} at {point.density:.3g}" for point in plane.equilibria(speed))
    label(axes, "density $U$", "$W = dU/dz$", f"$c$ = {speed:.4g}: {kinds}")
    axes.ticklabel_format(scilimits=(-2, 4))
    return figure


def plot_speed_curve(plane: PhasePlane, top: float, axes: Axes) -> Axes:
    """Draw the speed curve c(U*) up to a front density of `top`."""
    (low, high), capacity = plane.density_range, plane.capacity
    # The curve may be vertical at zero density.
    sparse = np.append(capacity * np.geomspace(1e-30, 0.02, 30), np.linspace(0, capacity, 50)[2:])
    dense = np.linspace(capacity, min(top, high), 50)
    for u, colour in ((np.union1d(low, sparse[sparse > low]), INVADING), (dense, RECEDING)):
        speeds = plane.speed(u)
        sane = speeds < 10 * plane.length / plane.time
        axes.plot(u[sane], speeds[sane], color=colour)
    axes.axhline(0, color="0.8", lw=0.8, zorder=0)
    axes.set_xlim(-0.02 * top, top)
    label(axes, "front density $U^*$", "speed $c$")
    return axes


def split_trajectory(plane: PhasePlane, speed: float, end: float | None) -> tuple[Array, Array]:
    """Return rows of U and W as far as the density `end`, and beyond it."""
    path = plane.trajectory(speed, None if end is None else end > plane.capacity, reach=end or 0.0)
    points = np.array([path.density, path.gradient])
    if end is None:
        return points[:, :0], points
    past = (path.density - end) * (end - plane.capacity) >= 0
    if not past.any():
        return points, points[:, :0]
    if not (i := past.argmax()):
        return np.array([[end], [0.0]]), points[:, :0]
    share = (end - points[0, i - 1]) / (points[0, i] - points[0, i - 1])
    cut = points[:, i - 1] + share * (points[:, i] - points[:, i - 1])
    return np.column_stack([points[:, :i], cut]), np.column_stack([cut, points[:, i:]])


def plot_trajectory(
    plane: PhasePlane,
    speed: float,
    axes: Axes,
    end: float | None,
    *,
    beyond: bool = True,
    colour: str | None = None,
    stable: bool | None = None,
) -> Axes:
    """Draw a trajectory: solid from the saddle to the front's density `end`, then dashed.

    Where `stable` is given, dashes and a hollow disc mean an unstable wave, and the rest is dotted.
    """
    wave, rest = split_trajectory(plane, speed, end)
    colour = colour or colour_of(speed)
    style = "--" if end is None or stable is False else "-"
    axes.plot(*wave, color=colour, ls=style, label=f"$c = {speed:g}$")
    axes.plot(
        *wave[:, -1:], "o", color=colour, mfc="white" if stable is False else colour, zorder=5
    )
    if beyond:
        axes.plot(*rest, "--" if stable is None else ":", color=colour, lw=0.9)
    densities = [point.density for point in plane.equilibria(speed)]
    axes.plot(densities, np.zeros(len(densities)), "o", color="black", markersize=4, zorder=6)
    return axes


def plot_portrait(
    plane: PhasePlane,
    speed: float,
    axes: Axes,
    end: float | None,
    front: WaveFront = CONSERVING,
    stable: bool | None = None,
) -> Axes:
    """Draw the trajectory on its vector field, with the curve on which the front must lie."""
    plot_trajectory(plane, speed, axes, end, stable=stable)
    if end is not None:  # the rest may run off to a very steep or very dense state
        wave, _ = split_trajectory(plane, speed, end)
        (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
        wide, steep = max(plane.capacity, end), steepest(plane, wave)
        axes.set_xlim(max(left, -0.6 * wide), min(right, 1.35 * wide))
        axes.set_ylim(max(low, -4 * steep), min(high, 1.5 * steep))
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    margin = 0.08 * (high - low)
    axes.set(xlim=(left, right), ylim=(low - margin, high + margin))
    _plot_flow(plane, speed, axes)
    _plot_balance(plane, speed, front, axes)
    label(axes, "$U$", "$W$")
    return axes


def steepest(plane: PhasePlane, wave: Array) -> float:
    """Return the largest |W| worth showing: at a sharp front it has no bound."""
    slopes = abs(wave[1])
    bulk = slopes[wave[0] > 0.25 * plane.capacity].max(initial=0.0)
    return min(slopes.max(), 1.5 * bulk) or plane.capacity / plane.length


@np.errstate(all="ignore")
def _plot_balance(plane: PhasePlane, speed: float, front: WaveFront, axes: Axes) -> None:
    """Draw the curve on which the front's condition holds."""
    if front.density is not None:
        axes.axvline(front.density, color=NEUTRAL, lw=0.8, zorder=1)
        return
    u = np.linspace(0, axes.get_xlim()[1], 200)[1:]
    at = FrontState(u, 0.0, np.full(u.size, speed - plane.drift))
    outflow = -front.balance(at) / front.balance.partial("w", at)
    axes.plot(u, plane.gradient(u, outflow), color=NEUTRAL, lw=0.8, zorder=1)


def _plot_flow(plane: PhasePlane, speed: float, axes: Axes) -> None:
    """Draw arrows of one length, which show the direction alone."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    u, w = np.meshgrid(*(np.linspace(low, high, 31)[1::2] for low, high in limits))
    spans = np.ptp(limits, axis=1)[:, None, None]
    with np.errstate(all="ignore"):
        flow = np.array(plane.flow(speed, u, w))
        flow /= 24 * np.hypot(*(flow / spans))
    axes.quiver(
        u, w, *flow, angles="xy", scale_units="xy", scale=1, pivot="mid", color="0.8", zorder=0
    )
