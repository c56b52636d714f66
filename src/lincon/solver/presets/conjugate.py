"""The methods of conjugate directions."""

from lincon import strategies
from lincon.methods.base import Parts
from lincon.methods.directions.scheme import DirectionSearch
from lincon.solver.solver import Solver
from lincon.strategies.directions.brent import PrincipalAxes
from lincon.strategies.directions.powell import PowellSecond
from lincon.strategies.directions.zangwill import Zangwill
from lincon.strategies.line_search.parabolic import Parabolic
from lincon.strategies.removal.probing import ProbingRemoval


def _preset(name: str, directions: strategies.DirectionSet) -> Solver:
    parts = Parts(
        directions=directions,
        line_search=Parabolic(),
        active_set=strategies.Givens(),
        removal_test=ProbingRemoval(),
    )
    # The scheme ends by a rule of its own, after a careful retest that a looser test would cut short.
    return Solver(preset=name, scheme=DirectionSearch(), parts=parts, convergence=strategies.SmallStep(0.0))


PRESETS = [
    (
        _preset("buckley", PowellSecond()),
        "Buckley's form of Powell's method: no derivatives, always feasible.",
    ),
    (_preset("zangwill", Zangwill()), "Buckley's method with Zangwill's conjugate directions."),
    (_preset("brent", PrincipalAxes()), "Buckley's method with Brent's principal axes."),
]
