"""A scheme made of one generator function."""

import attrs

from lincon import Solver
from lincon.schemes import Scheme


@attrs.frozen
class Running(Scheme):
    body: object

    def run(self, task):
        return self.body(task)


def running(body):
    return Solver.builder().scheme(Running(body)).build()
