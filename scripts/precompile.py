"""Compile the forms of the common cases into the cache, by solving each for an instant."""

import warnings

import freefront as ff

FRONTS = (
    ff.Front(velocity="0.5*u + 1"),
    ff.Front(velocity="0.5*u - 1"),  # a minus sign makes it another form
    ff.Front(condition="stefan", kappa=0.5),
)
DOMAINS = (
    *(ff.Domain(shape=shape, front=5) for shape in ("planar", "circular", "spherical", "disc")),
    ff.Domain(shape="channel", front=5, width=2),
    ff.Domain(shape="disc", front=5, wall=10),
    ff.Domain(shape="region", colonies=[{"radius": 1}]),
)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for domain in DOMAINS:
        for front in FRONTS:
            start, time = ff.Initial(density=0.5), ff.Time(end=0.01, save=[])
            result = ff.solve(ff.Case(front=front, domain=domain, initial=start, time=time))
            if result.outcome is not ff.Outcome.COMPLETED:
                raise SystemExit(f"{domain.shape}, {front.condition}: {result.message}")
