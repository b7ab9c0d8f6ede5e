"""`verify` reads the model's fields, and runs none of its code."""

import ast
import dataclasses
import importlib
import inspect
import pkgutil
from pathlib import Path

import slotwheel.model

SOURCES = sorted((Path(slotwheel.model.__file__).parents[1] / "verify").rglob("*.py"))
NODES = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text()))]


def is_data(value):
    return inspect.isclass(value) and dataclasses.is_dataclass(value)


def derived_names():
    """Every property and method of the model's classes."""
    for found in pkgutil.iter_modules(slotwheel.model.__path__, "slotwheel.model."):
        for _, kind in inspect.getmembers(importlib.import_module(found.name), is_data):
            fields = {field.name for field in dataclasses.fields(kind)}
            yield from (name for name in vars(kind).keys() - fields if not name.startswith("__"))


def test_it_imports_only_classes_and_constants_from_the_rest_of_the_product():
    imported = [
        (node.module, alias.name)
        for node in NODES
        if isinstance(node, ast.ImportFrom) and node.module.startswith("slotwheel")
        for alias in node.names
        if not node.module.startswith("slotwheel.verify")
    ]
    assert ("slotwheel.model", "Network") in imported
    for module, name in imported:
        value = getattr(importlib.import_module(module), name)
        assert module.startswith("slotwheel.model")
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        assert is_data(value) or is_error or name in ("Table", "MANAGEMENT_PREFIX"), name


def test_it_names_no_property_or_method_of_the_model():
    derived = set(derived_names())
    assert {"routes", "by_id", "uplink_loss", "terms"} <= derived
    used = {node.attr for node in NODES if isinstance(node, ast.Attribute)}
    # `access_loss` is a method of the network, but a field of a node.
    owners = {
        ast.unparse(node.value)
        for node in NODES
        if isinstance(node, ast.Attribute) and node.attr == "access_loss"
    }
    assert used & derived == {"access_loss"}
    assert not any("network" in owner for owner in owners)


def test_it_does_not_take_a_routes_losses_from_the_promise():
    read = {ast.unparse(node) for node in NODES if isinstance(node, ast.Attribute)}
    assert not any(name.endswith("flow.losses") for name in read)
