"""A function's source as a syntax tree, which holds no comments, layout or docstrings."""

import ast
import functools
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType


def syntax_of(function: FunctionType) -> str | None:
    """None if there is no source, or if it has been edited since the function was made from it."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    definitions, compiled = _parsed("".join(linecache.getlines(code.co_filename)))
    if code not in compiled:
        return None
    return "".join(definitions.get((code.co_name, code.co_firstlineno), ())) or None


def nested(code: CodeType) -> Iterator[CodeType]:
    """This code and all that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@functools.lru_cache(16)
def _parsed(source: str) -> tuple[dict[tuple[str, int], list[str]], list[CodeType]]:
    """The functions by name and first line, which lambdas can share, and what they compile to."""
    try:
        with warnings.catch_warnings(action="ignore"):  # importing it has shown them
            tree = ast.parse(source)
            compiled = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return {}, []
    definitions: dict[tuple[str, int], list[str]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            first = min(each.lineno for each in (node, *node.decorator_list))
            definitions.setdefault((node.name, first), []).append(_text(node))
        elif isinstance(node, ast.Lambda):
            definitions.setdefault(("<lambda>", node.lineno), []).append(_text(node))
    return definitions, list(nested(compiled))


def _text(node: object) -> str:
    """Like `ast.dump`, but without the empty fields in which versions of Python differ."""
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, list):
        kept = (n for n in node if not (type(n) is ast.Expr and type(n.value) is ast.Constant))
        return f"[{','.join(map(_text, kept))}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = (f"{name}={_text(value)}" for name, value in ast.iter_fields(node) if value)
    return f"{type(node).__name__}({','.join(fields)})"
