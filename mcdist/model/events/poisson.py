"""Poisson and compound Poisson jumps. A step's count has the exact law for the rate at the step's start."""

from mcdist.errors import InputError
from mcdist.model.events.declarations import Poisson
from mcdist.model.expression import ONE, STEP_SIZE, ZERO, Node, apply, number, postorder
from mcdist.model.loops import repeat
from mcdist.model.step import NAN, Check, Step, earlier
from mcdist.model.substitution import substituted

# Beyond this mean exp(-mean) nears underflow, and the expansion of the quantile is good to 1e-4 of one jump.
_MOST_SUMMED = number(600)
_MOST_SIZES = 10**5


def total_jump(step: Step, name: str, jump: Poisson) -> Node:
    chance = step.add_uniform(not jump.varies)
    # A small chance is a jump. The least of two, made uniform again, is a jump when either of them is.
    least = apply("min", earlier(chance), chance)
    step.inputs[chance] = least * (number(2) - least)
    is_negative = apply("<", jump.rate, ZERO)
    message = f"[jumps] {name}: the rate {jump.text} is negative. If that is meant, write max({jump.text}, 0)."
    step.checks.append(Check(step.moving * is_negative if step.moving and jump.rate.varies else is_negative, message))
    count = apply("where", is_negative, NAN, _count(jump.rate * STEP_SIZE, chance))
    draws = [node for node in postorder([jump.size]) if node.op in ("normal", "uniform")]
    size = step.now(jump.size)
    if not jump.varies and substituted(size, dict.fromkeys(draws, ZERO)).varies:
        raise InputError(f"[jumps] {name}: a common jump has one size for all. Put the rest in the equation.")
    if not draws:
        return count * size
    seeds = [step.add_uniform(not jump.varies) for _ in draws]
    for seed in seeds:
        step.inputs[seed] = apply("where", apply("<", earlier(chance), chance), earlier(seed), seed)
    is_many = apply(">", count, number(_MOST_SIZES))
    step.checks.append(Check(is_many, f"[jumps] {name}: over {_MOST_SIZES:,} jumps in one step. Use more steps."))

    def add_one(left: Node, jumped: Node, *uniforms: Node) -> tuple[Node, list[Node]]:
        values = {
            d: u if d.op == "uniform" else apply("normal_quantile", u) for d, u in zip(draws, uniforms, strict=True)
        }
        return left, [left - ONE, jumped + substituted(size, values), *(apply("next_uniform", u) for u in uniforms)]

    count = apply("where", is_many, NAN, count)
    return repeat([count, count * ZERO, *seeds], add_one)[1]


def _count(mean: Node, chance: Node) -> Node:
    """The number of k >= 1 with chance < P(count >= k)."""

    def search(count: Node, mass: Node, excess: Node) -> tuple[Node, list[Node]]:
        following = mass * mean / (count + ONE)
        # Far out, rounding can leave an excess that the masses never use up.
        goes_on = apply("where", apply("<", count, mean * number(2) + number(40)), excess, ZERO)
        return goes_on, [count + ONE, following, excess - following]

    def expand(is_large: Node, _count: Node, u: Node, m: Node) -> tuple[Node, list[Node]]:
        """Giles, "Approximation of the inverse Poisson cumulative distribution function". At most one round."""
        z, root = -apply("normal_quantile", u), apply("sqrt", m)
        quantile = m + root * z + (number(2) + z * z) / number(6) - z * (number(2) + z * z) / (number(72) * root)
        return is_large, [ZERO, apply("floor", quantile), u, m]

    is_large, none = apply(">", mean, _MOST_SUMMED), apply("exp", -mean)
    excess = apply("where", is_large, ZERO, ONE - none - chance)
    # The first jump needs no loop, so most steps of most particles take no branch.
    searched = repeat([ONE, none * mean, excess - none * mean], search)[0] - apply("<=", excess, ZERO)
    return repeat([is_large, searched, chance, mean], expand)[1]
