"""What lasts from one method of a run to the next."""

from collections import Counter
from collections.abc import Callable

import attrs

from lincon.problem.objective import Objective
from lincon.problem.options import Options
from lincon.problem.sampling.noise import Noise
from lincon.problem.sampling.steps import Steps
from lincon.run.incumbent import Incumbent
from lincon.run.monitor import Monitor
from lincon.run.restoration import Minimise
from lincon.strategies.convergence.iterate import Iterate


@attrs.frozen(eq=False)
class Shared:
    """The state of a whole run.

    Attributes:
        watch: Is shown every iterate.
        minimise: Begins a run of its own, on the violation of the constraints.
    """

    options: Options
    objective: Objective
    noise: Noise
    steps: Steps
    monitor: Monitor
    incumbent: Incumbent
    watch: Callable[[Iterate], None]
    minimise: Minimise
    counts: Counter[str] = attrs.Factory(Counter)
