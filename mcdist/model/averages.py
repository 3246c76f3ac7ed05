"""Turns E[...] into the cheapest reduction that computes it: a mean, a rank or a pair sum."""

from mcdist.model.expression import ZERO, Node, postorder

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def average(body: Node) -> Node:
    """E[body], where `own(...)` in the body stands for the particle being moved."""
    averages: dict[Node, Node] = {}
    for node in postorder([body], is_leaf=lambda node: not _couples_particles(node)):
        averages[node] = _average_of(node, averages)
    return averages[body]


def _couples_particles(node: Node) -> bool:
    return node.paired and node.varies


def _average_of(node: Node, averages: dict[Node, Node]) -> Node:
    if not node.varies:
        return _without_own(node)
    if not node.paired:
        return Node("mean", node)
    is_linear = (
        node.op in ("+", "-", "negate")
        or (node.op == "*" and not all(arg.varies for arg in node.args))
        or (node.op == "/" and not node.args[1].varies)
    )
    if is_linear:
        return Node(node.op, *(averages[arg] for arg in node.args))
    return _as_rank(node) or Node("pair", _kernel(node))


def _as_rank(node: Node) -> Node | None:
    if node.op == "sign" and node.args[0].op == "-":
        above, below = (_rank(op, *node.args[0].args) for op in "><")
        return above - below if above and below else None
    if node.op not in _MIRRORED:
        return None
    left, right = node.args
    if right == ZERO and left.op == "-":
        left, right = left.args
    return _rank(node.op, left, right)


def _rank(comparison: str, left: Node, right: Node) -> Node | None:
    if left.paired:
        comparison, left, right = _MIRRORED[comparison], right, left
    if not left.paired and not right.varies and _without_own(right) == left:
        return Node("rank", left, value=comparison)
    return None


def _without_own(root: Node) -> Node:
    rewritten: dict[Node, Node] = {}
    for node in postorder([root], is_leaf=lambda node: node.op == "own" or not node.paired):
        if node.op == "own":
            rewritten[node] = node.args[0]
        else:
            rewritten[node] = Node(node.op, *(rewritten[arg] for arg in node.args)) if node.paired else node
    return rewritten[root]


def _kernel(root: Node) -> Node:
    """Marks what depends on one particle only, so that it is computed N times and not N^2."""
    rewritten: dict[Node, Node] = {}
    for node in postorder([root], is_leaf=lambda node: not _couples_particles(node)):
        if _couples_particles(node):
            rewritten[node] = Node(node.op, *(rewritten[arg] for arg in node.args))
        elif node.paired:
            rewritten[node] = Node("own", _without_own(node))
        else:
            rewritten[node] = Node("other", node) if node.varies else node
    return rewritten[root]


def kernel_inputs(pairs: list[Node]) -> list[Node]:
    """The leaves of the pairs' kernels: `own(...)`, `other(...)`, and what all particles share."""

    def is_input(node: Node) -> bool:
        return node.op in ("own", "other") or not node.paired

    return [node for node in postorder((pair.args[0] for pair in pairs), is_input) if is_input(node)]
