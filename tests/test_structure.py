"""Rules of the source that no linter knows."""

import ast
import graphlib
import re
from collections import defaultdict

from tests.paths import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in (ROOT / "xinterp").rglob("*.py")
}
OF_NAMED_TUPLES = {"_replace", "_asdict", "_fields"}


def nodes(kind):
    for module, tree in MODULES.items():
        yield from ((module, node) for node in ast.walk(tree) if isinstance(node, kind))


def package_of(module):
    return ".".join(module.split(".")[:2])


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name not in OF_NAMED_TUPLES


def test_there_is_no_import_cycle_even_within_functions_or_for_types():
    imports = defaultdict(set)
    for module, node in nodes(ast.ImportFrom):
        for name in node.names:
            inner = f"{node.module}.{name.name}"
            imports[module] |= {inner if inner in MODULES else node.module} & set(MODULES)
    del imports["xinterp"]  # it exports the rest, lazily
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 200


def test_no_package_uses_the_private_members_of_another():
    defined = defaultdict(set)
    for module, node in nodes(ast.FunctionDef | ast.Name | ast.Attribute):
        if isinstance(node, ast.FunctionDef) or isinstance(node.ctx, ast.Store):
            name = getattr(node, "name", None) or getattr(node, "id", None) or node.attr
            defined[package_of(module)].add(name)
    ours = set().union(*defined.values())
    used = [
        (module, node.attr)
        for module, node in nodes(ast.Attribute)
        if is_private(node.attr) and node.attr in ours - defined[package_of(module)]
    ]
    used += [
        (module, name.name)
        for module, node in nodes(ast.ImportFrom)
        for name in node.names
        if is_private(name.name) and node.module.startswith("xinterp")
    ]
    assert not used


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, node in nodes(ast.ClassDef):
        homes[node.name] += [module] * (not is_private(node.name))
    assert not {name: modules for name, modules in homes.items() if len(modules) > 1}


def test_the_manual_lists_exactly_the_codes_that_are_raised():
    raised = {
        node.args[0].value
        for _, node in nodes(ast.Call)
        if getattr(node.func, "id", "") in ("warn", "Notice", "_coded")
        and isinstance(node.args[0], ast.Constant)
    }
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/warnings.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(raised)


def test_only_the_command_line_spells_its_flags():
    spelled = [
        (module, node.lineno)
        for module, node in nodes(ast.Constant)
        if package_of(module) not in ("xinterp.cli", "xinterp.errors")
        and module != "xinterp.report.reproduction"  # it writes out a command to repeat the map
        and re.search(r"\(--[a-z]|^--[a-z]", str(node.value))
    ]
    assert not spelled
