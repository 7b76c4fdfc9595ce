"""The Python within a formula: the names that it uses, and its value.

formulaic makes a quoted name into an identifier by its letters alone, and keys what a
transform has learnt by the text of the call. So it sees only stand-ins for odd names,
and the expressions are run here.
"""

import ast
import keyword
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

# What formulaic offers before a dot, as in np.log and contr.sum.
NAMESPACES = ("np", "contr")
STRING = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_TOKEN = re.compile(rf"{STRING.pattern}|`(?P<quoted>[^`]*)`|(?P<word>\w+)")
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
# No identifier starts with these marks, so a column and a function may share a name.
_QUOTED, _CALLED = "`", "("


def _python_keeps(word: str) -> bool:
    """Python reads the micro sign as a Greek letter, and a superscript not at all."""
    return unicodedata.normalize("NFKC", word) == word


def _is_plain(name: str) -> bool:
    is_word = name.isidentifier() and re.fullmatch(r"\w+", name)
    return bool(is_word) and _python_keeps(name) and not keyword.iskeyword(name)


class Masked(NamedTuple):
    """A ``text`` with a stand-in for each odd name, and the ``names`` behind them."""

    text: str
    names: dict[str, str]

    @classmethod
    def of(cls, text: str) -> Self:
        """Replace the names that formulaic or Python would misread."""
        stem, stand_ins = "_q", dict[str, str]()
        while stem in text:
            stem += "q"

        def mask(found: re.Match[str]) -> str:
            name = found["word"] or found["quoted"]
            if name is None:
                return found[0]
            if _python_keeps(name) if found["word"] else _is_plain(name):
                return name
            return stand_ins.setdefault(name, f"{stem}{len(stand_ins)}_")

        masked = _TOKEN.sub(mask, text)
        return cls(masked, {stand_in: name for name, stand_in in stand_ins.items()})

    def restore(self, part: str, quote: str = "`") -> str:
        """Put the names back into a part of the text."""
        for_names = "|".join(self.names) or "(?!)"
        return re.sub(for_names, lambda f: quote + self.names[f[0]] + quote, part)


class _Marker(ast.NodeTransformer):
    """Mark the names of quoted columns, and of functions and namespaces."""

    def __init__(self, masked: Masked, local: set[ast.AST]) -> None:
        self._names, self._local = masked.names, local

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._names:
            node.id = _QUOTED + self._names[node.id]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if getattr(node.value, "id", None) in NAMESPACES:
            self._mark_called(node.value)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(name)]):
                return ast.Name(f"{_QUOTED}{name!s}", ast.Load())
        self._mark_called(node.func)
        return self.generic_visit(node)

    def _mark_called(self, node: ast.AST) -> None:
        if isinstance(node, ast.Name) and node not in self._local:
            node.id = _CALLED + node.id


def _local_names(tree: ast.AST) -> set[ast.AST]:
    """Find the uses of a lambda's arguments, and of a comprehension's variables."""
    local: set[ast.AST] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda):
            bound = {a.arg for a in ast.walk(node.args) if isinstance(a, ast.arg)}
            inside = set(ast.walk(node.body))
        elif isinstance(node, _COMPREHENSIONS):
            targets = (n for each in node.generators for n in ast.walk(each.target))
            bound = {n.id for n in targets if isinstance(n, ast.Name)}
            inside = set(ast.walk(node)) - set(ast.walk(node.generators[0].iter))
        elif isinstance(node, ast.NamedExpr):
            bound, inside = {node.target.id}, set(ast.walk(tree))
        else:
            continue
        local |= {n for n in inside if getattr(n, "id", None) in bound}
    return local


def _parse(expression: str) -> tuple[ast.Expression, list[str]]:
    """Give the tree with its marks, and the names that it takes from outside."""
    masked = Masked.of(expression)
    tree = ast.parse(masked.text.strip(), mode="eval")
    local = _local_names(tree)
    tree = _Marker(masked, local).visit(tree)
    used = [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in local]
    return tree, list(dict.fromkeys(used))


class Names(NamedTuple):
    """An expression's names of values, and of functions or namespaces."""

    values: list[str]
    functions: list[str]


def names_in(expression: str) -> Names:
    """Read the names off an expression without evaluating it."""
    used = _parse(expression)[1]
    return Names(
        [name.removeprefix(_QUOTED) for name in used if name[0] != _CALLED],
        [name[1:] for name in used if name[0] == _CALLED],
    )


def _either(left: Any, right: Any) -> Any:
    """Python's ``^``, which on whole numbers would pass for a power."""
    if not all(np.isin(side, (0, 1)).all() for side in (left, right)):
        raise ValueError("^ is no power in Python; write **")
    return left ^ right


class _Binder(ast.NodeTransformer):
    """Pass each function through ``<bind>``, with the number of its call."""

    n_calls = 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        self.n_calls += 1
        node.func = self._call("bind", node.func, ast.Constant(self.n_calls))
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        is_caret = isinstance(node.op, ast.BitXor)
        return self._call("either", node.left, node.right) if is_caret else node

    def _call(self, name: str, *arguments: ast.expr) -> ast.Call:
        return ast.Call(ast.Name(f"<{name}>", ast.Load()), list(arguments), [])


def run(
    expression: str,
    values: Mapping[str, Any],
    functions: Mapping[str, Any],
    state: dict[int, dict],
) -> Any:
    """Evaluate an expression. Each call of a transform uses, or fills, the state."""

    def bind(function: Callable[..., Any], number: int) -> Callable[..., Any]:
        if not getattr(function, "__is_stateful_transform__", False):
            return function
        return partial(function, _state=state.setdefault(number, {}))

    tree, used = _parse(expression)
    known: dict[str, Any] = {"<bind>": bind, "<either>": _either}
    for marked in used:
        is_called = marked[0] == _CALLED
        name = marked[1:] if is_called else marked.removeprefix(_QUOTED)
        source = functions if is_called else values
        if name not in source:
            raise NameError(f"name {name!r} is not defined")
        known[marked] = source[name]
    tree = ast.fix_missing_locations(_Binder().visit(tree))
    return eval(compile(tree, "<formula>", "eval"), known)
