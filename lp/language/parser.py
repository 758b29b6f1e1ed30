"""Reads targets and facts that are typed as in Python. The text is parsed and never evaluated."""

from __future__ import annotations

import ast
import inspect
import math
import operator
import re
from collections.abc import Callable, Mapping
from decimal import ROUND_UP, Decimal, InvalidOperation
from functools import reduce
from typing import Any

from sharpbounds.lp.base.errors import InputError, nearest
from sharpbounds.lp.base.limits import MAX_NODES, MAX_TEXT
from sharpbounds.lp.base.numbers import MAX_BITS, Q, brief, exact
from sharpbounds.solvers.algebra.errors import quietly
from sharpbounds.solvers.algebra.host import decimal_context

from . import beliefs, facts, functions, gini, measures, moments, samples, targets
from .facts import Fact
from .functions import Function
from .targets import Target

CALLS: dict[str, Callable[..., Any]] = {
    call.__name__: call
    for call in (
        *(targets.E, targets.P, targets.stop_loss, targets.layer, targets.exceedance),
        *(measures.VaR, measures.TVaR, measures.variance, measures.exponential_premium, gini.gini),
        *(moments.moments, moments.raw_moments, samples.sampled),
        *(beliefs.unimodal, facts.symmetric, beliefs.decreasing, beliefs.convex_tail, beliefs.pareto_tail),
        *(functions.maximum, functions.minimum, functions.exp, functions.log),
    )
} | {
    "max": functions.maximum,
    "min": functions.minimum,
    "abs": lambda f: abs(functions.as_function(f)),
    "sqrt": lambda f: functions.as_function(f) ** Q(1, 2),
}
_THOUSANDS = re.compile(r"0[0-9]{2}(?![0-9])")  # what follows the comma in 500,000
_NO_THOUSANDS = "a comma separates two numbers here, so write a number with no thousands marks, as in 500000"
_NAMES = {"X": functions.X, "inf": math.inf}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Not: operator.invert,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_TYPOGRAPHY = str.maketrans(
    {
        "^": "**",
        "\u2212": "-",
        "\u2264": "<=",
        "\u2265": ">=",
        "\u00d7": "*",
        "\u00a0": " ",
        "\n": " ",
        "\r": " ",
    }
)


def parse(words: str, calls: Mapping[str, Callable[..., Any]] = CALLS, size: int = 1) -> Any:
    """The value of an expression in numbers, X and the given functions. It may be `size` times as long as usual."""
    if not isinstance(words, str):
        raise InputError(f"expected text, but {brief(words)} was given")
    if len(words) > size * MAX_TEXT:
        raise InputError(f"an expression may have at most {MAX_TEXT:,} characters; shorten it")
    source = words.translate(_TYPOGRAPHY).strip()
    try:
        with quietly(Warning):
            tree = ast.parse(source, mode="eval")
        if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > size * 2 * MAX_NODES:
            raise RecursionError
        return _Reader(source.encode(), calls).read(tree.body)
    except InputError as error:
        raise InputError(f"in {brief(words)}: {error}") from None
    except (SyntaxError, ValueError) as error:
        hint = "; write an equation with ==" if " = " in source or ")=" in source else ""
        cause = _NO_THOUSANDS if re.search("[0-9]," + _THOUSANDS.pattern, source) else getattr(error, "msg", error)
        raise InputError(f"cannot read {brief(words)}: {cause}{hint}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{brief(words)} is too long or too deeply nested; simplify it") from None


def parse_number(words: str, what: str = "a number") -> Q | float:
    """An exact number, or an infinite float."""
    value = parse(words, {})
    if not isinstance(value, Q | float):
        raise InputError(f"{what} must be a number, but {brief(words)} was given")
    return value


def parse_target(words: str, more: Mapping[str, Callable[..., Any]] | None = None) -> Target:
    return targets.as_target(parse(words, {**CALLS, **(more or {})}))


def parse_fact(words: str, more: Mapping[str, Callable[..., Any]] | None = None) -> Fact:
    value = parse(words, {**CALLS, **(more or {})})
    return facts.as_facts([[value]])[0]


def target_maker(words: str) -> Callable[[Any], Target]:
    """From the name of a target with one argument, or a target with `t` in it."""
    if words.strip() in CALLS:
        make = CALLS[words.strip()]
        parse_target(f"{words.strip()}(0.5)")  # says why, if it is not a target with one argument
        return make
    return lambda t: parse_target(words, {"t": Named(exact(t))})


class Named:
    """A name that stands for a value, among names that stand for functions."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


class _Reader:
    def __init__(self, source: bytes, calls: Mapping[str, Callable[..., Any]]) -> None:
        self.source, self.calls = source, calls

    def _text(self, node: ast.expr) -> str:
        return self.source[node.col_offset : node.end_col_offset].decode()

    def read(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float()) if not isinstance(node.value, bool):
                if _THOUSANDS.match(self._text(node)):
                    raise InputError(_NO_THOUSANDS)
                try:
                    # The context rounds nothing here. It makes 0x10 an error whatever the host traps.
                    return exact(Decimal(self._text(node), decimal_context(1, ROUND_UP)))
                except InvalidOperation:
                    raise InputError(f"write {brief(self._text(node))} as a decimal number") from None
            case ast.Constant(value=None | str()):
                return node.value
            case ast.Name(id=name) if isinstance(value := self.calls.get(name), Named):
                return value()
            case ast.Name(id=name) if name in _NAMES:
                return _NAMES[name]
            case ast.Name(id=name):
                hint = f"call it, as in {name}(...)" if name in self.calls else nearest(name, [*_NAMES, *self.calls])
                raise InputError(f"{name!r} is not a number or X; {hint}")
            case ast.Tuple(elts=items) | ast.List(elts=items):
                return [self.read(item) for item in items]
            case ast.UnaryOp(op=op, operand=operand):
                return self._apply(op, self.read(operand))
            case ast.BinOp():
                return self._chain(node)
            case ast.BoolOp(op=op, values=values):
                return reduce(lambda a, b: self._apply(op, a, b), map(self.read, values))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                return self._compare(ops, [self.read(item) for item in (left, *rest)])
            case ast.Subscript(value=ast.Name(id="E" | "P") as head, slice=inner):
                return self._call(head, [inner], [])
            case ast.Call(func=head, args=args, keywords=keywords):
                return self._call(head, args, keywords)
        raise InputError(f"{brief(self._text(node))} is not something that a fact or a target can hold")

    def _chain(self, node: ast.expr) -> Any:
        """A long sum leans left, so it is walked in a loop."""
        steps = []
        while isinstance(node, ast.BinOp):
            steps.append(node)
            node = node.left
        value = self.read(node)
        for step in reversed(steps):
            value = self._apply(step.op, value, self.read(step.right))
        return value

    def _apply(self, op: ast.AST, *values: Any) -> Any:
        if type(op) not in _OPERATORS or not all(isinstance(v, Q | float | Function | Target) for v in values):
            raise InputError("an operator is used on something that does not take it")
        numbers = all(isinstance(value, Q) for value in values)
        if numbers and isinstance(op, ast.Pow):
            if values[1].q != 1:
                return functions.constant(values[0]) ** values[1]
            if abs(values[1]) * values[0].height_bits() > MAX_BITS:
                raise InputError("a power of numbers is too large")
            values = values[0], int(values[1].p)
        elif len(values) == 2 and isinstance(values[0], Q) and isinstance(values[1], Function):
            values = functions.constant(values[0]), values[1]
        try:
            result = _OPERATORS[type(op)](*values)
        except ZeroDivisionError:
            raise InputError("a number is divided by zero") from None
        except (TypeError, OverflowError):
            raise InputError("an operator is used on something that does not take it") from None
        if isinstance(result, bool | complex) or (isinstance(result, float) and not math.isinf(result)):
            raise InputError("this compares or combines numbers alone; use X, E(...) or P(...)")
        return exact(result) if isinstance(result, Q) else result

    def _compare(self, ops: list[ast.cmpop], values: list[Any]) -> Any:
        kinds = {type(op) for op in ops}
        is_event = any(isinstance(value, Function) for value in values)
        if len(ops) == 2 and isinstance(values[1], Target) and not is_event and kinds in ({ast.LtE}, {ast.GtE}):
            return values[1].between(*values[:: 2 if ast.LtE in kinds else -2])
        pairs = [self._apply(op, a, b) for op, a, b in zip(ops, values, values[1:])]
        return reduce(lambda a, b: self._apply(ast.And(), a, b), pairs)

    def _call(self, head: ast.expr, args: list[ast.expr], keywords: list[ast.keyword]) -> Any:
        name = head.id if isinstance(head, ast.Name) else head.attr if isinstance(head, ast.Attribute) else ""
        if isinstance(head, ast.Attribute) and name == "between":
            call: Callable[..., Any] = targets.as_target(self.read(head.value)).between
        elif name in self.calls and self._text(head) in (
            name,
            f"sb.{name}",
            f"stats.{name}",
            f"scipy.stats.{name}",
        ):
            call = self.calls[name]
        else:
            hint = nearest(name, self.calls) if self.calls else "give a number"
            raise InputError(f"unknown function {brief(self._text(head))}; {hint}")
        values = [self.read(arg) for arg in args]
        named = {keyword.arg or "**": self.read(keyword.value) for keyword in keywords}
        signature = inspect.signature(call)
        try:
            signature.bind(*values, **named)
        except TypeError as error:
            raise InputError(f"{name}({', '.join(signature.parameters)}): {error}") from None
        return call(*values, **named)
