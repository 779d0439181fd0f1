"""The parts of an expression that jump: comparisons, choices and whole numbers. Between jumps they are smooth.

Each is a SymPy function, and SymPy calls its methods. `eval` simplifies a call as it is made, or returns None
to leave it. `fdiff` gives the derivative in one argument, counted from 1, and ignores the jumps. `_sympystr`
and `_latex` print it.
"""

from typing import Any, ClassVar

import sympy


class _Flat(sympy.Function):  # type: ignore[misc]
    """A function that is constant between its jumps."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class Comparison(_Flat):
    """A number that is 1 where the comparison holds, and 0 elsewhere."""

    is_nonnegative = True
    sign: ClassVar[str]

    @classmethod
    def eval(cls, left: Any, right: Any) -> Any:
        gap = right - left
        if not (gap.is_number and gap.is_real):
            return None
        holds = gap > 0 if cls.sign == "<" else gap >= 0
        return sympy.S.One if holds else sympy.S.Zero

    def _sympystr(self, printer: Any) -> str:
        left, right = map(printer.doprint, self.args)
        return f"({left} {self.sign} {right})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        left, right = map(printer._print, self.args)
        sign = self.sign.replace("<=", r"\leq")
        return rf"\left[{left} {sign} {right}\right]"  # an Iverson bracket


class Below(Comparison):
    sign = "<"


class AtMost(Comparison):
    sign = "<="


class floor(_Flat):
    """The largest whole number that is no greater. Unlike SymPy's own, its derivative is 0."""

    @classmethod
    def eval(cls, value: Any) -> Any:
        return sympy.floor(value) if value.is_number else None


class mod(sympy.Function):  # type: ignore[misc]
    """The remainder of a value after whole periods. It has the sign of the period."""

    is_real = True

    @classmethod
    def eval(cls, value: Any, period: Any) -> Any:
        if value.is_number and period.is_number:
            return cls.written_out(value, period)
        return None

    @staticmethod
    def written_out(value: Any, period: Any) -> Any:
        return value - period * floor(value / period)

    def fdiff(self, argindex: int = 1) -> Any:
        # Of `written_out`, in which the floor is constant.
        value, period = self.args
        return sympy.S.One if argindex == 1 else -floor(value / period)


class Choice(sympy.Function):  # type: ignore[misc]
    """`if(condition, then, otherwise)`. It is no sum of products, since the branch not taken may be undefined."""

    is_real = True

    @classmethod
    def eval(cls, condition: Any, then: Any, otherwise: Any) -> Any:
        if condition.is_number or then == otherwise:
            return otherwise if condition.is_zero else then
        return None

    def fdiff(self, argindex: int = 1) -> Any:
        # The slope in a branch is 1 where that branch is taken. In the condition it is 0.
        condition = self.args[0]
        return Choice(condition, int(argindex == 2), int(argindex == 3))

    def _eval_is_nonnegative(self) -> bool | None:
        if all(branch.is_nonnegative for branch in self.args[1:]):
            return True
        return None  # to SymPy, unknown

    def _sympystr(self, printer: Any) -> str:
        condition, then, otherwise = map(printer.doprint, self.args)
        if isinstance(self.args[0], Comparison):
            condition = condition[1:-1]  # its brackets are not needed here
        return f"if({condition}, {then}, {otherwise})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        arguments = ", ".join(map(printer._print, self.args))
        call = rf"\operatorname{{if}}\left({arguments}\right)"
        return call if exp is None else f"{call}^{{{exp}}}"


# The same functions of plain numbers, for `lambdify`. It already knows `floor` by its name.
ON_NUMBERS = {
    "Below": lambda left, right: int(left < right),
    "AtMost": lambda left, right: int(left <= right),
    "Choice": lambda condition, then, otherwise: then if condition else otherwise,
    "mod": lambda value, period: value % period,
}
