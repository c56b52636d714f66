"""What `auto` runs on a fit, and what follows a scheme that hands over."""

from lincon.problem.fit import FitObjective
from lincon.problem.objective import Objective
from lincon.problem.options import Options
from lincon.run.alternation import Link
from lincon.run.automatic import AUTO, is_automatic
from lincon.run.defaults import default_method
from lincon.run.method import Method
from lincon.schemes import Separable

MOST_PROBED = 12
"""Beyond so many parameters, the probes cost more than they save."""

LEAST_TRIALS = 10
"""A `max_nfev` below this for each parameter is all left to Gauss-Newton, whose steps take fewer trials."""

SEPARABLE = default_method("separable", Separable(selective=True))


def completed(links: tuple[Link, ...], objective: Objective, options: Options) -> tuple[Link, ...]:
    """Return the whole chain: `separable` opens the default for a fit, and `auto` follows what hands over."""
    is_default = len(links) == 1 and links[0] == AUTO and is_automatic(links[0])
    if is_default and _pays_to_probe(objective, options):
        return SEPARABLE, AUTO
    return (*links, AUTO) if hands_over(links[-1]) else links


def hands_over(link: Link) -> bool:
    """Tell whether a member of a chain leaves the end of the run to another."""
    return isinstance(link, Method) and link.scheme.hands_over


def _pays_to_probe(objective: Objective, options: Options) -> bool:
    """Tell whether this is a small plain fit by differences, and no option is meant for Gauss-Newton."""
    if not isinstance(objective, FitObjective) or objective.has_gradient:
        return False
    constraints = objective.constraints
    n = constraints.polytope.n
    is_plain = objective.squares.loss == "linear" and not constraints.nonlinear_rows.size
    is_steered = any(
        given is not None for given in (options.scale(n), options.steps(n), options.noise, options.warm_start)
    )
    has_budget = options.max_nfev is None or options.max_nfev >= LEAST_TRIALS * n
    return is_plain and n <= MOST_PROBED and has_budget and not is_steered
