"""Dispersion formulas. They are saved in files, so they may use only column names and listed functions."""

import ast
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from projmort import limits
from projmort._arrays import Floats
from projmort.errors import ModelError, ProjmortError

VARIABLES = ("group", "year", "age", "cohort")
_FROM_PATSY = ("C", "I", "bs", "cr", "cc", "center", "standardize", "scale")
_FROM_NUMPY = {
    name: getattr(np, name) for name in ("log", "log1p", "exp", "sqrt", "abs", "minimum", "maximum", "floor")
}
_LONGEST = 500
_MOST_SPLINE_COLUMNS = 200


def _refuse(formula: str, part: ast.AST) -> ModelError:
    return ModelError(
        f"The dispersion formula {formula!r} cannot use {ast.unparse(part)!r}. It may use numbers, "
        f"arithmetic, comparisons, the columns {', '.join(VARIABLES)} and the functions "
        f"{', '.join([*_FROM_PATSY, *_FROM_NUMPY])}."
    )


def _is_number(node: ast.AST) -> bool:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        node = node.operand
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float)


def _is_literal(node: ast.AST) -> bool:
    if isinstance(node, ast.List | ast.Tuple):
        return all(map(_is_number, node.elts))
    return _is_number(node) or isinstance(node, ast.Constant)


def _columns_in(node: ast.AST, formula: str) -> set[str]:
    """The columns that an expression uses. Anything but the listed kinds of expression is refused."""
    parts: list[ast.expr]
    match node:
        case ast.Name(id=name) if name in VARIABLES:
            return {name}
        case _ if _is_number(node):
            return set()
        case ast.UnaryOp(operand=operand):
            parts = [operand]
        case ast.BinOp(left=left, right=right):
            parts = [left, right]
            # Python's own integers and strings grow without limit; arrays of numbers do not.
            if any(isinstance(part, ast.Name) and part.id == "group" for part in parts):
                raise _refuse(formula, node)
        case ast.Compare(left=left, comparators=[right]):
            parts = [part for part in (left, right) if not isinstance(part, ast.Constant)]
        case ast.Call(func=function, args=[first, *others], keywords=keywords):
            name = ast.unparse(function)
            if name not in _FROM_PATSY and name.removeprefix("np.") not in _FROM_NUMPY:
                raise _refuse(formula, function)
            options = [keyword.value for keyword in keywords]
            if name in _FROM_PATSY:
                options, others = [*others, *options], []
            if name == "I" and ast.unparse(first) == "group":
                raise _refuse(formula, node)
            if not all(map(_is_literal, options)) or (name not in _FROM_PATSY and options):
                raise _refuse(formula, node)
            sizes = [keyword.value for keyword in keywords if keyword.arg in ("df", "degree")]
            for size in [*sizes, *options[: len(options) - len(keywords)]]:
                if _is_number(size) and ast.literal_eval(size) > _MOST_SPLINE_COLUMNS:
                    raise _refuse(formula, node)
            parts = [first, *others]
        case _:
            raise _refuse(formula, node)
    columns: set[str] = set().union(*(_columns_in(part, formula) for part in parts))
    if not columns and not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)):
        raise _refuse(formula, node)
    return columns


@lru_cache(maxsize=64)
def variables_of(formula: str) -> tuple[str, ...]:
    """Check a formula, without running any of it, and name the columns that it uses."""
    import patsy

    if len(formula) > _LONGEST:
        raise ModelError(f"A dispersion formula has at most {_LONGEST} characters.")
    try:
        description = patsy.ModelDesc.from_formula(formula)
        factors = [
            ast.parse(factor.code, mode="eval").body
            for term in description.rhs_termlist
            for factor in term.factors
        ]
    except Exception as error:  # patsy lets the tokenizer's own errors through
        raise ModelError(f"The dispersion formula {formula!r} cannot be parsed: {error}") from error
    if description.lhs_termlist or not description.rhs_termlist:
        raise ModelError(f"The dispersion formula {formula!r} must be a right-hand side, such as 'C(age)'.")
    used: set[str] = set().union(*(_columns_in(factor, formula) for factor in factors))
    return tuple(name for name in VARIABLES if name in used)


def design_matrix(formula: str, columns: dict[str, Any], rows: int) -> Floats:
    import patsy

    if not variables_of(formula):
        return np.ones((rows, 1))
    names = patsy.EvalEnvironment([{**_FROM_NUMPY, "np": SimpleNamespace(**_FROM_NUMPY)}])
    try:
        with np.errstate(all="ignore"):
            layout = patsy.incr_dbuilder(formula, lambda: iter([columns]), names, NA_action="raise")
            width = len(layout.column_names)
            limits.require(
                "The size of the dispersion's design",
                rows * width,
                limits.BLOCK_ENTRIES,
                "Simplify the formula.",
            )
            matrix = np.asarray(patsy.build_design_matrices([layout], columns, NA_action="raise")[0])
    except ProjmortError:
        raise
    except (patsy.PatsyError, TypeError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise ModelError(f"The dispersion formula {formula!r} cannot be evaluated: {reason}") from error
    if not np.isfinite(matrix).all():
        raise ModelError(f"The dispersion formula {formula!r} is not finite in every cell.")
    return matrix
