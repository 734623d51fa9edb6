"""How the costs of two guesses, their negative log-probabilities, join into that of either."""

from harqcomb.simd import Lanes, exp, inline, log, minimum

NEVER = 1e30  # the cost of no candidate


@inline
def soft_minimum(first: Lanes, second: Lanes) -> Lanes:
    """-log(exp(-first) + exp(-second)). Unlike `log_sum`, it stays exact over a long sum."""
    return minimum(first, second) - log(1 + exp(-abs(first - second)))


@inline
def either(first: Lanes, second: Lanes, exact: bool) -> Lanes:
    """The soft minimum if `exact`, and otherwise its max-log approximation."""
    return soft_minimum(first, second) if exact else minimum(first, second)
