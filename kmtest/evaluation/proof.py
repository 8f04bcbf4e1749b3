"""The evaluation `prove`: a lower bound on the cost of any k centers, and how far a result lies above it."""

from __future__ import annotations

from kmtest.assignment.rules import rule_for
from kmtest.data.dense import dense_copy
from kmtest.data.points import Points
from kmtest.engines import ENGINES
from kmtest.engines.support.own_distances import direct_costs
from kmtest.errors import InputError
from kmtest.evaluation.context import EvaluationContext
from kmtest.proof.prover import check_provable, prove
from kmtest.search.events import Figures, Result

TRIMMED = "a lower bound is for all the rows, so it says nothing of a result that trims some; leave out trim"


def check(context: EvaluationContext) -> None:
    check_provable(context.points)
    if rule_for(context.options).trimmed_share:
        raise InputError(TRIMMED)


def proof(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """The values of k of a range share the time. After Ctrl-C, only what was proven before it is reported."""
    key = f"lower bound for k = {result.k}"
    if key not in context.cache and result.stop != "interrupted":
        seconds = context.options["prove"] / max(len(context.ks), 1)
        context.cache[key] = prove(points, result.k, result.centers, seconds, context.threads)
    proven, own_sse = context.cache.get(key, (None, None))
    bound, sse = proven.value if proven else 0.0, result.sse
    if not ENGINES[result.engine].is_exact and bound:  # That engine's own sum can lose digits.
        sse = float(direct_costs(dense_copy(points), result.centers, context.labels_of(result), context.threads).sum())
    within = min(sse / bound - 1, 1e300) if bound else None
    return {"lower_bound": bound, "proven_within": within if sse else 0.0, "proof_sse": own_sse}
