"""Rewrite a nonlinear expression as a sum of known functions of linear forms."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import (
    DivisionExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
    UnaryFunctionExpression,
)
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_bundle.plugin.reading.terms import number
from pyomo_bundle.structure.convex.costs import Shape

Linear = dict[int, float]  # by the variables' ids


class Unknown(Exception):
    """The expression has no form whose convexity can be decided."""


@dataclass(frozen=True, eq=False)
class Atom:
    """coefficient · g(linear + shift), where a power keeps its base's sign unless `absolute`."""

    shape: Shape
    linear: Linear
    shift: float
    power: float = 1.0
    coefficient: float = 1.0
    absolute: bool = False

    @property
    def is_square(self) -> bool:
        return self.shape is Shape.POWER and self.power == 2


@dataclass(eq=False)
class Form:
    constant: float = 0.0
    linear: Linear = field(default_factory=dict)
    products: list[tuple[float, Linear, Linear]] = field(default_factory=list)
    atoms: list[Atom] = field(default_factory=list)

    @property
    def is_affine(self) -> bool:
        return not (self.products or self.atoms)

    @property
    def is_constant(self) -> bool:
        return self.is_affine and not self.linear

    def add(self, other: "Form", factor: float = 1.0) -> "Form":
        self.constant += factor * other.constant
        if factor:
            for key, coefficient in other.linear.items():
                self.linear[key] = self.linear.get(key, 0.0) + factor * coefficient
                if not self.linear[key]:
                    del self.linear[key]
            self.products += [(factor * weight, *sides) for weight, *sides in other.products]  # type: ignore[misc]
            self.atoms += [replace(a, coefficient=factor * a.coefficient) for a in other.atoms]
        return self

    def with_squares_expanded(self) -> "Form":
        total = Form().add(replace(self, atoms=[a for a in self.atoms if not a.is_square]))
        for square in (atom for atom in self.atoms if atom.is_square):
            base = Form(square.shift, square.linear)
            total.add(_product(base, base), square.coefficient)
        return total


class FormReader(StreamBasedExpressionVisitor):
    def __init__(self) -> None:
        super().__init__()
        self.variables: dict[int, Any] = {}

    def initializeWalker(self, node: Any) -> tuple[bool, Form | None]:
        return self.beforeChild(None, node, 0)

    def beforeChild(self, parent: Any, node: Any, index: int) -> tuple[bool, Form | None]:
        if node.__class__ in native_numeric_types or not node.is_potentially_variable():
            return False, Form(number(node))
        if not node.is_variable_type():
            return True, None
        self.variables[id(node)] = node
        return False, Form(number(node)) if node.fixed else Form(linear={id(node): 1.0})

    def exitNode(self, node: Any, parts: list[Form]) -> Form:
        if isinstance(node, SumExpression) or node.is_named_expression_type():
            total = Form()
            for part in parts:
                total.add(part)
            return total
        if all(part.is_constant for part in parts):
            return Form(number(node))
        if isinstance(node, NegationExpression):
            return Form().add(parts[0], -1.0)
        if isinstance(node, ProductExpression):
            return _product(*parts)
        if isinstance(node, DivisionExpression):
            return _quotient(*parts)
        if isinstance(node, PowExpression):
            return _power(*parts)
        if isinstance(node, UnaryFunctionExpression):
            return _function(node.getname(), parts[0])
        raise Unknown


def _atom(shape: Shape, argument: Form, **details: Any) -> Form:
    if not argument.is_affine:
        raise Unknown
    return Form(atoms=[Atom(shape, argument.linear, argument.constant, **details)])


def _function(name: str, argument: Form) -> Form:
    if name == "sqrt":
        return _power(argument, Form(0.5))
    if name == "abs":
        return _atom(Shape.POWER, argument, absolute=True)
    if name in ("log", "log10"):
        return _atom(Shape.LOG, argument, coefficient=1 if name == "log" else 1 / math.log(10))
    if name == "exp":
        return _atom(Shape.EXP, argument)
    raise Unknown


def _power(base: Form, exponent: Form) -> Form:
    if base.is_constant and base.constant > 0:
        scaled = Form().add(exponent, math.log(base.constant))
        return Form(1.0) if scaled.is_constant else _atom(Shape.EXP, scaled)
    if not exponent.is_constant:
        raise Unknown
    power = exponent.constant
    if power in (0, 1):
        return base if power else Form(1.0)
    if base.is_affine:
        return _atom(Shape.POWER, base, power=power)
    inner, *others = _monomials(base)
    # An even power under a root has lost its sign, and a fractional one has a smaller domain.
    if others or inner.shape is not Shape.POWER or inner.coefficient < 0 or inner.power % 1:
        raise Unknown
    absolute = inner.absolute or inner.power % 2 == 0
    changes = {"power": inner.power * power, "coefficient": inner.coefficient**power}
    return Form(atoms=[replace(inner, absolute=absolute, **changes)])  # type: ignore[arg-type]


def _quotient(top: Form, bottom: Form) -> Form:
    if bottom.is_constant:
        return Form().add(top, 1 / bottom.constant if bottom.constant else math.nan)
    if top.is_affine and bottom.is_affine and (ratio := _ratio(top.linear, bottom.linear)):
        rest = top.constant - ratio * bottom.constant
        return Form(ratio).add(_power(bottom, Form(-1.0)), rest)
    return _product(top, _power(bottom, Form(-1.0)))


def _product(left: Form, right: Form) -> Form:
    if left.is_constant or right.is_constant:
        factor, rest = (left, right) if left.is_constant else (right, left)
        return Form().add(rest, factor.constant)
    if left.is_affine and right.is_affine:
        total = Form(-left.constant * right.constant, products=[(1.0, left.linear, right.linear)])
        affine = Form().add(left, right.constant).add(right, left.constant)
        return total.add(affine)
    total = Form()
    for one in _monomials(left):
        for other in _monomials(right):
            total.add(_joined(one, other), one.coefficient * other.coefficient)
    return total


def _monomials(form: Form) -> list[Atom]:
    """The parts of a form as atoms; a constant is a power 0."""
    if form.is_affine and form.linear:
        return [Atom(Shape.POWER, form.linear, form.constant)]
    atoms = list(form.atoms)
    if form.constant:
        atoms.append(Atom(Shape.POWER, {}, 1.0, 0.0, form.constant))
    if form.linear:
        atoms.append(Atom(Shape.POWER, form.linear, 0.0))
    for weight, one, other in form.products:
        if not (ratio := _ratio(one, other)):
            raise Unknown
        atoms.append(Atom(Shape.POWER, other, 0.0, 2.0, weight * ratio))
    return atoms


def _joined(one: Atom, other: Atom) -> Form:
    """The product of two atoms of one argument, without their coefficients."""
    one, other = sorted((one, other), key=lambda a: (a.shape, a.power != 0, a.power != 1))
    if one.power == 0:
        return Form(1.0) if other.power == 0 else Form(atoms=[replace(other, coefficient=1.0)])
    ratio = _ratio(one.linear, other.linear)
    if not ratio or one.shape is not Shape.POWER or one.absolute or other.absolute:
        raise Unknown
    argument, rest = Form(other.shift, other.linear), one.shift - ratio * other.shift
    if one.power == 1 and other.shape in (Shape.POWER, Shape.LOG):  # one is ratio · argument + rest
        is_log = other.shape is Shape.LOG
        higher = (
            _atom(Shape.ENTROPY, argument) if is_log else _power(argument, Form(other.power + 1))
        )
        return Form().add(higher, ratio).add(Form(atoms=[replace(other, coefficient=1.0)]), rest)
    if other.shape is not Shape.POWER or rest or (ratio < 0 and one.power % 1):
        raise Unknown
    return Form().add(_power(argument, Form(one.power + other.power)), ratio**one.power)


def _ratio(one: Linear, other: Linear) -> float | None:
    """The factor that turns `other` into `one`, if there is one."""
    if not one or one.keys() != other.keys():
        return None
    first, *rest = (one[key] / other[key] for key in one)
    return first if all(math.isclose(ratio, first, rel_tol=1e-14) for ratio in rest) else None
