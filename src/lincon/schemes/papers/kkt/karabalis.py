"""Karabalis's methods: quasi-Newton updates of the inverse KKT matrix. Formulas have his numbers."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lincon.linalg.arrays import Array, norm
from lincon.linalg.woodbury import InvertedMatrix
from lincon.schemes.contract import Point, Task
from lincon.schemes.papers.kkt.iteration import KKTIteration, Trials
from lincon.schemes.papers.kkt.system import Sample
from lincon.schemes.papers.published import PublishedScheme
from lincon.strategies import Backtracking, ProjectedGradient
from lincon.strategies.base import one_of
from lincon.strategies.update.broyden import secant_correction

FEASIBLE = 1e-10
"""Within this relative distance the equalities count as met."""


@attrs.frozen(kw_only=True)
class Karabalis(PublishedScheme):
    """Steps `(p, q) = −H (b, h)`, where H inverts the estimate `[[K, N], [M, 0]]` of the KKT matrix.

    The update formula improves K from p and `y = b⁺ − b − N⁺q`. Under linear equalities `M = Nᵀ = J` stays
    exact, and `rows`, `columns` and `coupling` make no difference. Source: Karabalis, formulas 13 to 17,
    22 and 24.

    Attributes:
        safeguards: False runs the method as printed, with no rescaling and no restarts. It has no step
            control, so this needs the line search `full-step`.
        rows: What `M⁺p` is made to equal: `h⁺ − h` ("secant") or `J⁺p` ("tangent").
        columns: Whether N is `Mᵀ` ("transposed"), or is updated so that `N⁺q = J⁺ᵀq` ("tangent").
        coupling: Whether y is formed with `N⁺` ("estimated") or with `J⁺ᵀ` ("exact").
    """

    feasible: ClassVar[bool] = False
    takes_nonlinear: ClassVar[bool] = True

    rows: str = attrs.field(default="tangent", validator=one_of("secant", "tangent"))
    columns: str = attrs.field(default="transposed", validator=one_of("transposed", "tangent"))
    coupling: str = attrs.field(default="exact", validator=one_of("estimated", "exact"))

    def default_parts(self) -> Mapping[str, Any]:
        stop = ProjectedGradient(1e-8, estimated=1e-6)
        return {"line_search": Backtracking(shrink=0.3), "update": "powell-symmetric", "convergence": stop}

    def objection(self, parts: Mapping[str, Any]) -> str | None:
        if not self.safeguards and (search := parts["line_search"]).descends:
            return f"{search!r} insists on descent, but without safeguards the steps may climb"
        return None

    def run(self, task: Task) -> Iterator[Point]:
        return _Iteration(self, task).steps()


class _Iteration(KKTIteration):
    def __init__(self, settings: Karabalis, task: Task) -> None:
        self.settings = settings
        self.n = task.start.x.size
        super().__init__(task, settings.safeguards)

    def reset(self) -> None:
        self.penalty = 0.0
        self._border(np.eye(self.n))

    def _border(self, hessian: Array) -> None:
        """Begin again from this K and the true Jacobian."""
        self.kkt = InvertedMatrix(_kkt_matrix(hessian, self.here.jacobian, self.here.jacobian.T))
        self.exact_borders = True

    @property
    def _hessian(self) -> Array:
        return self.kkt.matrix[: self.n, : self.n]

    def advance(self) -> bool:
        p, q = self._direction()
        trials = self.trials(p, q)
        t = self._search(trials, p) if trials else 0.0
        if trials is None or not t or (after := trials.at(t)) is None:
            return self.safeguards and self._restore_borders()
        # A step that had to be cut shows that λ and the borders are poor, and they would spoil K.
        misled = self.descends and abs(t) < 0.9 and self.system.curved.size
        if misled:
            self.multipliers = self.system.fit(after) - t * q
        self._update(after, t * p, t * q)
        self.move(after, t, q, trials.capping)
        if misled:
            self._restore_borders()
        return True

    def _restore_borders(self) -> bool:
        """Put the true Jacobian in place of its estimates; say whether that changed anything."""
        if estimated := not self.exact_borders:
            self._border(self._hessian)
        return estimated

    @np.errstate(over="ignore", invalid="ignore")
    def _direction(self) -> tuple[Array, Array]:
        """Return `(p, q) = −H (b, h)`, (10a). To descend, a climb along the equalities is reversed."""
        here, n = self.here, self.n
        along = -self.kkt.solve(np.append(here.imbalance(self.multipliers), np.zeros(here.residuals.size)))
        across = -self.kkt.solve(np.append(np.zeros(n), here.residuals))
        if self.descends and along[:n] @ here.imbalance(self.system.fit(here)) > 0.0:
            along[:n] *= -1.0
        return along[:n] + across[:n], along[n:] + across[n:]

    @np.errstate(over="ignore", invalid="ignore")
    def _search(self, trials: Trials, p: Array) -> float:
        """Search on `hᵀh` until linear equalities are met, and otherwise on an augmented Lagrangian."""
        here, system = self.here, self.system
        is_violated = system.distance(here) > FEASIBLE
        if is_violated and not system.curved.size:
            return trials.search(
                lambda at, _: at.residuals @ at.residuals, lambda at, _: 2.0 * at.residuals @ at.jacobian @ p
            )
        multipliers = system.fit(here)
        slope = float(here.imbalance(multipliers) @ p)
        closing = -float(here.residuals @ here.jacobian @ p)
        if is_violated and closing > 0.3 * here.residuals @ here.residuals:
            normal = np.linalg.lstsq(here.jacobian, here.residuals, rcond=None)[0].astype(float)
            needed = (2.0 * max(slope, 0.0) + 10.0 * norm(normal) * norm(self._hessian @ normal)) / closing
            self.penalty = max(needed, 0.5 * self.penalty)
        elif is_violated and self.descends:
            return 0.0
        penalty = self.penalty if is_violated else 0.0
        if self.descends and not slope - penalty * closing < 0.0:
            return 0.0
        return trials.search(
            lambda at, _: at.value + (multipliers + 0.5 * penalty * at.residuals) @ at.residuals,
            lambda at, _: at.imbalance(multipliers + penalty * at.residuals) @ p,
            2.0 * system.noise(here),
        )

    def _update(self, after: Sample, p: Array, q: Array) -> None:
        rows, columns = self._next_borders(after, p, q)
        secant = self.secant(after, self.multipliers)
        y = secant.g1 - secant.g0  # (17) with the exact J: b⁺ − b − J⁺ᵀq is the change of b at the old λ
        if self.settings.coupling == "estimated":
            y += q @ after.jacobian - columns @ q  # (17a)
        hessian = self.updater.update(self._hessian, p, y, secant)  # (15) or (16)
        self.kkt.replace(_kkt_matrix(hessian, rows, columns))  # (22) or (24)
        self.exact_borders = not self.system.curved.size

    def _next_borders(self, after: Sample, p: Array, q: Array) -> tuple[Array, Array]:
        rows = self.kkt.matrix[self.n :, : self.n]
        columns = self.kkt.matrix[: self.n, self.n :]
        if not self.system.curved.size:
            return rows, columns
        changes = {"secant": after.residuals - self.here.residuals, "tangent": after.jacobian @ p}
        rows = secant_correction(rows, p, changes[self.settings.rows], p)  # (13)
        if self.settings.columns == "transposed":
            return rows, rows.T  # (12c)
        return rows, secant_correction(columns, q, q @ after.jacobian, q)  # (14)


def _kkt_matrix(hessian: Array, rows: Array, columns: Array) -> Array:
    return np.block([[hessian, columns], [rows, np.zeros((len(rows), len(rows)))]])
