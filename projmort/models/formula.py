"""Formulas of dispersion and of experience. They are saved in files, so may use only columns and listed functions."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from projmort import limits
from projmort._arrays import Floats
from projmort.errors import ModelError, ProjmortError

VARIABLES = ("group", "year", "age", "cohort", "sex")
_FROM_PATSY = ("C", "I", "bs", "cr", "cc", "center", "standardize", "scale")
_FROM_NUMPY = {
    name: getattr(np, name) for name in ("log", "log1p", "exp", "sqrt", "abs", "minimum", "maximum", "floor")
}
_LONGEST = 500
_MOST_SPLINE_COLUMNS = 200


@dataclass(frozen=True)
class Scope:
    """What a formula is for, the columns that it may use, and those of them that hold text."""

    purpose: str
    variables: tuple[str, ...]
    texts: tuple[str, ...]


_DISPERSION = Scope("dispersion", VARIABLES, ("group", "sex"))


def _refuse(formula: str, scope: Scope, part: ast.AST) -> ModelError:
    return ModelError(
        f"The {scope.purpose} formula {formula!r} cannot use {ast.unparse(part)!r}. It may use numbers, "
        f"arithmetic, comparisons, the columns {', '.join(scope.variables)} and the functions "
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


def _columns_in(node: ast.AST, formula: str, scope: Scope) -> set[str]:
    """The columns that an expression uses. Anything but the listed kinds of expression is refused."""
    parts: list[ast.expr]
    match node:
        case ast.Name(id=name) if name in scope.variables:
            return {name}
        case _ if _is_number(node):
            return set()
        case ast.UnaryOp(operand=operand):
            parts = [operand]
        case ast.BinOp(left=left, right=right):
            parts = [left, right]
            # Python's own integers and strings grow without limit; arrays of numbers do not.
            if any(isinstance(part, ast.Name) and part.id in scope.texts for part in parts):
                raise _refuse(formula, scope, node)
        case ast.Compare(left=left, comparators=[right]):
            parts = [part for part in (left, right) if not isinstance(part, ast.Constant)]
        case ast.Call(func=function, args=[first, *others], keywords=keywords):
            name = ast.unparse(function)
            if name not in _FROM_PATSY and name.removeprefix("np.") not in _FROM_NUMPY:
                raise _refuse(formula, scope, function)
            options = [keyword.value for keyword in keywords]
            if name in _FROM_PATSY:
                options, others = [*others, *options], []
            if name == "I" and ast.unparse(first) in scope.texts:
                raise _refuse(formula, scope, node)
            if not all(map(_is_literal, options)) or (name not in _FROM_PATSY and options):
                raise _refuse(formula, scope, node)
            sizes = [keyword.value for keyword in keywords if keyword.arg in ("df", "degree")]
            for size in [*sizes, *options[: len(options) - len(keywords)]]:
                if _is_number(size) and ast.literal_eval(size) > _MOST_SPLINE_COLUMNS:
                    raise _refuse(formula, scope, node)
            parts = [first, *others]
        case _:
            raise _refuse(formula, scope, node)
    columns: set[str] = set().union(*(_columns_in(part, formula, scope) for part in parts))
    if not columns and not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)):
        raise _refuse(formula, scope, node)
    return columns


@lru_cache(maxsize=64)
def variables_of(formula: str, scope: Scope = _DISPERSION) -> tuple[str, ...]:
    """Check a formula, without running any of it, and name the columns that it uses."""
    import patsy

    if len(formula) > _LONGEST:
        raise ModelError(f"The {scope.purpose} formula may have at most {_LONGEST} characters.")
    try:
        description = patsy.ModelDesc.from_formula(formula)
        factors = [
            ast.parse(factor.code, mode="eval").body
            for term in description.rhs_termlist
            for factor in term.factors
        ]
    except Exception as error:  # patsy lets the tokenizer's own errors through
        raise ModelError(f"The {scope.purpose} formula {formula!r} cannot be parsed: {error}") from error
    if description.lhs_termlist or not description.rhs_termlist:
        raise ModelError(
            f"The {scope.purpose} formula {formula!r} must be a right-hand side, such as 'C(age)'."
        )
    used: set[str] = set().union(*(_columns_in(factor, formula, scope) for factor in factors))
    return tuple(name for name in scope.variables if name in used)


@contextmanager
def _evaluating(formula: str, scope: Scope) -> Iterator[None]:
    import patsy

    try:
        with np.errstate(all="ignore"):
            yield
    except ProjmortError:
        raise
    except (patsy.PatsyError, TypeError, ValueError, NotImplementedError) as error:
        reason = str(error).splitlines()[0]
        raise ModelError(f"The {scope.purpose} formula {formula!r} cannot be evaluated: {reason}") from error


def layout_of(formula: str, columns: Mapping[str, Any], scope: Scope) -> Any:
    """patsy's `DesignInfo`: the formula's terms, with the levels and knots that these columns give them."""
    import patsy

    variables_of(formula, scope)
    names = patsy.EvalEnvironment([{**_FROM_NUMPY, "np": SimpleNamespace(**_FROM_NUMPY)}])
    with _evaluating(formula, scope):
        return patsy.incr_dbuilder(formula, lambda: iter([columns]), names, NA_action="raise")


def matrix_of(formula: str, layout: Any, columns: Mapping[str, Any], rows: int, scope: Scope) -> Floats:
    import patsy

    if not layout.factor_infos:
        return np.ones((rows, 1))
    size = rows * len(layout.column_names)
    limits.require(
        f"The size of the {scope.purpose}'s design", size, limits.BLOCK_ENTRIES, "Simplify the formula."
    )
    with _evaluating(formula, scope):
        matrix = np.asarray(patsy.build_design_matrices([layout], columns, NA_action="raise")[0])
    if not np.isfinite(matrix).all():
        raise ModelError(f"The {scope.purpose} formula {formula!r} is not finite in every cell.")
    return matrix


def design_matrix(formula: str, columns: dict[str, Any], rows: int) -> Floats:
    return matrix_of(formula, layout_of(formula, columns, _DISPERSION), columns, rows, _DISPERSION)
