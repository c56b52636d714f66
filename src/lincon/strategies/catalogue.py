"""Registers the built-in strategies, through the hook that plugins use."""

from lincon import strategies
from lincon.plugins import Registry, hookimpl
from lincon.strategies.update.luksan import MEMBERS

_BUILT_IN: dict[str, dict[str, type]] = {
    "model": {
        "auto": strategies.BestGiven,
        "quasi-newton": strategies.QuasiNewton,
        "newton": strategies.Newton,
        "gauss-newton": strategies.GaussNewton,
        "limited-memory": strategies.LimitedMemory,
    },
    "barrier": {"mehrotra": strategies.Mehrotra, "monotone": strategies.Monotone},
    "linear_solver": {"qdldl": strategies.QDLDL, "superlu": strategies.SuperLU},
    "subproblem": {"dual": strategies.DualActiveSet, "primal": strategies.PrimalActiveSet},
    "gradient": {"differences": strategies.Differences},
    "globalisation": {"line-search": strategies.MeritSearch, "trust-region": strategies.TrustRegion},
    "directions": {
        "powell-1": strategies.PowellFirst,
        "powell-2": strategies.PowellSecond,
        "determinant-guard": strategies.DeterminantGuard,
        "zangwill": strategies.Zangwill,
        "brent": strategies.PrincipalAxes,
        "swann": strategies.RotatingAxes,
    },
    "active_set": {"givens": strategies.Givens, "householder": strategies.Householder, "qr": strategies.QR},
    "removal_test": {
        "rem-1": strategies.FaceMinimumRemoval,
        "rem-2": strategies.EagerRemoval,
        "probing": strategies.ProbingRemoval,
        "steepest-edge": strategies.SteepestEdge,
    },
    "line_search": {
        "frugal": strategies.Frugal,
        "cubic": strategies.SafeguardedCubic,
        "backtracking": strategies.Backtracking,
        "strong-wolfe": strategies.StrongWolfe,
        "trial-sequence": strategies.TrialSequence,
        "full-step": strategies.FullStep,
        "parabolic": strategies.Parabolic,
        "brent": strategies.BrentSearch,
    },
    "update": {
        "bfgs": strategies.BFGS,
        "sr1": strategies.SR1,
        "luksan": strategies.LuksanUpdate,
        "broyden": strategies.Broyden,
        "powell-symmetric": strategies.PowellSymmetric,
        "barnes-cyclic": strategies.BarnesCyclic,
        "zhang-xu": strategies.ZhangXu,
    },
    "convergence": {
        "projected-gradient": strategies.ProjectedGradient,
        "small-step": strategies.SmallStep,
        "small-decrease": strategies.SmallDecrease,
        "max-iterations": strategies.MaxIterations,
        "max-evaluations": strategies.MaxEvaluations,
        "max-time": strategies.MaxTime,
    },
}


@hookimpl
def lincon_register(registry: Registry) -> None:
    """Add every built-in strategy."""
    for kind, variants in _BUILT_IN.items():
        for name, variant in variants.items():
            registry.add(kind, name, variant)
    for phi in MEMBERS:
        registry.add(
            "update", f"luksan-{phi}", strategies.LuksanUpdate(phi=phi), f"Lukšan's update with phi={phi!r}."
        )
