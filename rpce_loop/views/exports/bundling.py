"""One module's source, with all that it uses of this package copied in.

So an exported surrogate runs the very code that `predict` does. Only what is reached by name is
copied, down to single methods. A compiled function `f` gives way to its numpy twin, `f_plain`.
"""

import ast
import inspect
import re
from collections.abc import Iterator
from importlib import import_module


class _Module:
    """`defined` and `imported` give the top-level statement that binds each name."""

    def __init__(self, name: str) -> None:
        source = inspect.getsource(import_module(name))
        self.lines = source.splitlines()
        self.body = ast.parse(source).body
        self.defined: dict[str, ast.stmt] = {}
        self.imported: dict[str, ast.Import | ast.ImportFrom] = {}
        for node in self.body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                self.imported |= {alias.asname or alias.name: node for alias in node.names}
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                self.defined[node.name] = node
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                self.defined |= dict.fromkeys(_names(node, ast.Store), node)

    def text(self, node: ast.stmt, left_out: list[ast.stmt]) -> str:
        dropped = {line for method in left_out for line in _lines(method)}
        text = "\n".join(self.lines[line] for line in _lines(node) if line not in dropped)
        return re.sub(r"\n{3,}", "\n\n", text).rstrip()


def _lines(node: ast.stmt) -> range:
    first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
    return range(first - 1, node.end_lineno or first)


def _names(node: ast.AST, use: type) -> Iterator[str]:
    return (n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use))


class _Bundle:
    """One pass over the code, which keeps the methods whose names are among `attributes`."""

    def __init__(self, modules: dict[str, _Module], attributes: set[str]) -> None:
        self._modules, self._wanted = modules, attributes
        self.attributes: set[str] = set()
        self.imports: set[str] = set()
        self.pieces: list[str] = []
        self._seen: set[ast.stmt] = set()
        self._owners: dict[str, str] = {}

    def take(self, home: str, name: str) -> None:
        """Copies in what `name` means in the module `home`, after all that it uses."""
        if home not in self._modules:
            self._modules[home] = _Module(home)
        module = self._modules[home]
        if imported := module.imported.get(name):
            origin = getattr(imported, "module", "")
            if origin.startswith("rpce_loop"):
                self.take(origin, name)
            elif origin:
                self.imports.add(f"from {origin} import {name}")
            else:
                self.imports.add(ast.unparse(imported))
        elif (node := module.defined.get(name)) and node not in self._seen:
            self._seen.add(node)
            if self._owners.setdefault(name, home) != home:
                raise NameError(f"{home} and {self._owners[name]} both define {name}; rename one")
            if f"{name}_plain" in module.defined:
                self.take(home, f"{name}_plain")
                self.pieces.append(f"{name} = {name}_plain")
            else:
                self._copy(home, module, node)

    def _copy(self, home: str, module: _Module, node: ast.stmt) -> None:
        unused: list[ast.stmt] = [
            method
            for method in (node.body if isinstance(node, ast.ClassDef) else ())
            if isinstance(method, ast.FunctionDef)
            and not (method.name.startswith("__") or method.name in self._wanted)
        ]
        for part in (part for part in ast.iter_child_nodes(node) if part not in unused):
            self.attributes |= {n.attr for n in ast.walk(part) if isinstance(n, ast.Attribute)}
            for used in _names(part, ast.Load):
                self.take(home, used)
        self.pieces.append(module.text(node, unused))


def bundle(home: str, names: list[str]) -> str:
    """These names of the module `home`, and all that they reach.

    A method that is kept may name further methods, so passes repeat until none is new.
    """
    top = _Module(home)
    modules = {home: top}
    attributes: set[str] = set()
    while True:
        found = _Bundle(modules, attributes)
        for name in names:
            found.take(home, name)
        if found.attributes <= attributes:
            head = top.text(top.body[0], []) + "\n\n" + "\n".join(sorted(found.imports))
            return "\n\n\n".join([head, *found.pieces, ""])
        attributes |= found.attributes
