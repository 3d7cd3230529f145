"""The discrete gradient of a formula in several fields, by Furihata's discrete chain rule.

With ā the mean of a's values at the two levels U and V, and δa their difference,

    δ(a b) = ā δb + b̄ δa            δg(a) = (g's divided difference) δa

So Σ qᵢ (Vᵢ − Uᵢ) = F(V) − F(U) exactly, and q is symmetric in U and V. For one field it is the
difference quotient.

Where fields are entangled, the rule differs by O(δ²) from the gradient's mean along the line from U
to V. That would drag on a front while a slow field reshapes it, and could stop it. Richardson's
extrapolation from the line's two halves removes the difference, and keeps both properties.
"""

import functools
from collections.abc import Callable, Collection, Mapping

import numpy as np

from pch.problem.formulas import graph
from pch.problem.formulas.graph import SLOPES, ZERO, Node, apply

Gradient = dict[str, Node]  # by field; those that are left out are 0

# A difference of two values of g cancels if its operand has moved by less than this share of its
# distance from g's nearest pole. Four Gauss points on g′ are then exact to rounding.
SHORT = 0.04
_GAUSS = np.transpose(np.polynomial.legendre.leggauss(4)).tolist()
_TO_POLE: dict[str, Callable[[Node], Node]] = {
    **dict.fromkeys(("log", "log10", "sqrt", "^"), lambda a: apply("abs", a)),
    **dict.fromkeys(("asin", "acos", "atanh"), lambda a: 1 - apply("abs", a)),
    "tan": lambda a: apply("abs", apply("cos", a)),
}


def _divided_difference(old: Node, new: Node, before: Node, after: Node) -> Node:
    """Return (g(new) − g(old))/(new − old). `before` and `after` are those two values of g."""
    operation, change, middle = after.operation, new - old, (old + new) * 0.5

    def slope(a: Node) -> Node:
        if operation == "^":
            return graph.power_slope(a, after.operands[1])
        return SLOPES[operation](a, apply(operation, a))

    mean = sum((0.5 * weight * slope(middle + 0.5 * at * change) for at, weight in _GAUSS), ZERO)
    reach = _TO_POLE[operation](middle) if operation in _TO_POLE else graph.ONE
    is_long = apply(">", apply("abs", change), SHORT * reach)
    return apply("where", is_long, (after - before) / change, mean)


def _slope_of_abs(old: Node, new: Node) -> Node:
    crosses = apply("<", old * new, 0)
    across = (apply("abs", new) - apply("abs", old)) / (new - old)
    return apply("where", crosses, across, apply("sign", old + new))


def _combined(*terms: tuple[Node | float, Gradient]) -> Gradient:
    """Return a sum of gradients, each with a factor."""
    found: Gradient = {}
    for factor, gradient in terms:
        for name, part in gradient.items():
            found[name] = found.get(name, ZERO) + factor * part
    return found


class _ChainRule:
    """The discrete gradients of all nodes of one formula, from the leaves up."""

    def __init__(self, formula: Node, old: Mapping[str, Node], new: Mapping[str, Node]) -> None:
        nodes = graph.in_order([formula])
        self._levels = old, new
        self._old, self._new = (
            dict(zip(nodes, graph.substituted(nodes, level), strict=True)) for level in (old, new)
        )
        self.gradients: dict[Node, Gradient] = {}
        for node in nodes:
            self.gradients[node] = {} if node.variables.isdisjoint(old) else self._gradient(node)

    def _mean(self, node: Node) -> Node:
        old, new = self._old[node], self._new[node]
        return old if old is new else (old + new) * 0.5

    def _gradient(self, node: Node) -> Gradient:
        operation, old, new = node.operation, self._old, self._new
        if operation == graph.VARIABLE:
            return {node.value: graph.ONE}
        a, b = node.operands[0], node.operands[-1]
        da, db = self.gradients[a], self.gradients[b]
        if operation == "negate":
            return _combined((-1.0, da))
        if operation in ("+", "-"):
            return _combined((1.0, da), (1.0 if operation == "+" else -1.0, db))
        if operation == "*":
            return _combined((self._mean(b), da), (self._mean(a), db))
        if operation == "/":
            inverse = (1 / old[b] + 1 / new[b]) * 0.5
            return _combined((inverse, da), (-self._mean(a) / (old[b] * new[b]), db))
        if operation in SLOPES or (operation == "^" and not db):
            return _combined((_divided_difference(old[a], new[a], old[node], new[node]), da))
        if operation == "abs":
            return _combined((_slope_of_abs(old[a], new[a]), da))
        if operation in ("max", "min"):  # (a + b ± |a − b|)/2
            half = _slope_of_abs(old[a] - old[b], new[a] - new[b]) * (operation == "max" or -1) / 2
            return _combined((0.5 + half, da), (0.5 - half, db))
        if operation == "^":
            rewritten = apply("exp", b * apply("log", a))
            return _ChainRule(rewritten, *self._levels).gradients[rewritten]
        if operation == "where":
            then = self.gradients[node.operands[1]]
            same = {
                name: apply("where", new[a], then.get(name, ZERO), db.get(name, ZERO))
                for name in then | db
            }
            return self._unless(apply("!=", old[a], 0) - apply("!=", new[a], 0), node, same)
        if operation in graph.STEPS:
            return self._unless(new[node] - old[node], node, {})
        return self._angle(node)

    def _angle(self, node: Node) -> Gradient:
        """Return the gradient of atan2(y, x), from the sine of the angle that it turns by."""
        (y, x), old, new = node.operands, self._old, self._new
        sine, cosine = old[x] * new[y] - old[y] * new[x], old[x] * new[x] + old[y] * new[y]
        tangent = sine / cosine
        factor = _divided_difference(ZERO, tangent, ZERO, apply("atan", tangent)) / cosine
        dy, dx = self.gradients[y], self.gradients[x]
        small = _combined((factor * self._mean(x), dy), (-factor * self._mean(y), dx))
        return self._unless(apply(">", apply("abs", new[node] - old[node]), 1), node, small)

    def _unless(self, switches: Node, node: Node, usual: Gradient) -> Gradient:
        """Return the `usual` gradient, unless the node `switches` to another branch in the step.

        Then it is the mean of the true gradients, with what that misses added along V − U, as in
        Gonzalez's discrete gradient.
        """
        if switches is ZERO:
            return usual
        old, new = self._levels
        changes = {name: new[name] - old[name] for name in old if name in node.variables}
        means = {}
        for name in changes:
            slope = graph.derivatives([node], name)
            means[name] = (graph.substituted(slope, old)[0] + graph.substituted(slope, new)[0]) / 2
        missed = self._new[node] - self._old[node] - sum(means[n] * changes[n] for n in changes)
        share = missed / sum(change * change for change in changes.values())
        return {
            name: apply("where", switches, means[name] + share * change, usual.get(name, ZERO))
            for name, change in changes.items()
        }


def _entangled(formula: Node, fields: Collection[str]) -> Node:
    """Return the sum of a formula's terms for which the chain rule is not the gradient's mean.

    It is the mean for a product of two linear forms, and for any function of a single one.
    """
    forms: dict[Node, set[Node]] = {}  # the linear forms through which a node depends on the fields
    linear, found = set[Node](), dict[Node, Node]()
    for node in graph.in_order([formula]):
        operation, varying = node.operation, [one for one in node.operands if forms[one]]
        forms[node] = set().union(*(forms[one] for one in varying))
        scales = len(varying) == 1 and (
            operation == "*" or (operation == "/" and varying[0] is node.operands[0])
        )
        if operation == graph.VARIABLE and node.value in fields:
            forms[node], found[node] = {node}, ZERO
            linear.add(node)
        elif varying and (scales or operation in ("+", "-", "negate")):
            others = (one if scales else ZERO for one in node.operands)
            found[node] = apply(operation, *map(found.get, node.operands, others))
            if linear.issuperset(varying):
                forms[node] = {node} if len(forms[node]) > 1 else forms[node]
                linear.add(node)
        elif varying:
            is_mean = len(forms[node]) == 1 or (operation == "*" and linear.issuperset(varying))
            found[node] = ZERO if is_mean else node
    return found.get(formula, ZERO)


def discrete_gradient(formula: Node, old: Mapping[str, Node], new: Mapping[str, Node]) -> Gradient:
    """Return q for a formula. `old` and `new` have the nodes for U and V, by field."""
    middle, part = {name: (old[name] + new[name]) * 0.5 for name in old}, _entangled(formula, old)
    terms = (1.0, formula, old, new), (-4 / 3, part, old, new)
    halves = (2 / 3, part, old, middle), (2 / 3, part, middle, new)
    return _combined(
        *((share, _ChainRule(one, *ends).gradients[one]) for share, one, *ends in terms + halves)
    )


def domain_guards(formula: Node, fields: Collection[str]) -> list[Node]:
    """Return the quantities that must keep their signs, for a formula to stay defined.

    They are the operands of its logarithms, roots and divisors, such as a solvent's fraction. Those
    within a `where` are left out, since the other branch may take over.
    """
    needed, guards = {formula}, list[Node]()
    for node in reversed(graph.in_order([formula])):
        if node not in needed or not node.operands:
            continue
        operation, a, b = node.operation, node.operands[0], node.operands[-1]
        needed.update(node.operands[: 1 if operation == "where" else None])
        is_whole = operation == "^" and not b.operands and not b.variables and b.value % 1 == 0
        if operation in ("log", "log10", "sqrt", "^") and not (is_whole and b.value >= 0):
            guards += _factors(a)
        elif operation in ("asin", "acos", "atanh"):
            guards += [1 - a, 1 + a]
        elif operation == "/":
            guards += _factors(b)
    return [guard for guard in dict.fromkeys(guards) if not guard.variables.isdisjoint(fields)]


def _factors(node: Node) -> list[Node]:
    """Split a product into its factors, since a square touches 0 without changing its sign."""
    if node.operation not in ("*", "/"):
        return [node]
    return functools.reduce(list.__add__, map(_factors, node.operands))
