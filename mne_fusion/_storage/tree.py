"""Turn a result into a JSON tree and a list of arrays, and back. Nothing is pickled."""

import dataclasses
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._inverse import Inverse
from .._prior import Prior
from .._registry import all_methods, find_method
from .._result import Result
from .objects import CONVERTERS

_HOST_CLASSES: dict[str, type[Result]] = {"Prior": Prior, "Inverse": Inverse}


def encode(value: Any, arrays: list[np.ndarray], where: str = "the result") -> Any:
    """Return JSON for ``value``, and append the numeric arrays in it to ``arrays``."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, Result):
        return {"result": _encode_result(value, arrays)}
    for tag, converter in CONVERTERS.items():
        if isinstance(value, converter.cls):
            return {tag: encode(converter.pack(value), arrays, where)}
    if isinstance(value, np.ndarray) and not np.ma.isMaskedArray(value):
        if value.dtype.kind in "biufc":
            arrays.append(value)
            return {"array": len(arrays) - 1}
        if value.dtype.kind in "UO":
            items = encode(list(value.ravel()), arrays, where)
            return {"items": [items, value.shape, value.dtype.kind]}
    if type(value) in (list, tuple):
        items = [encode(item, arrays, where) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if type(value) is dict:
        return {"dict": [encode(list(pair), arrays, where) for pair in value.items()]}
    raise TypeError(
        f"Cannot save the {type(value).__name__} in {where}. Fields can hold numbers, "
        "text, lists, tuples, dicts, arrays, tables, images, other results, and MNE's "
        "Info, Evoked, AverageTFR, source estimates, Label and Dipole."
    )


def decode(node: Any, read_array: Callable[[int], np.ndarray]) -> Any:
    """Undo :func:`encode`."""
    if isinstance(node, list):
        return [decode(item, read_array) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, body),) = node.items()
    if tag == "array":
        return read_array(body)
    if tag == "result":
        cls = _find_class(body["class"], body["made_by"])
        result = cls(**decode(body["fields"], read_array))
        result._provenance = decode(body["provenance"], read_array)
        return result
    body = decode(body, read_array)
    if tag == "items":
        items, shape, kind = body
        array = np.fromiter(items, object, len(items)).reshape(shape)
        return array.astype(str) if kind == "U" else array
    if tag == "complex":
        return complex(*body)
    if tag in ("tuple", "dict"):
        return tuple(body) if tag == "tuple" else dict(body)
    return CONVERTERS[tag].unpack(**body)


def _encode_result(result: Result, arrays: list[np.ndarray]) -> dict[str, Any]:
    cls = type(result)
    fields = [f.name for f in dataclasses.fields(result) if f.init]  # type: ignore[arg-type]
    if set(inspect.signature(cls).parameters) != set(fields):
        raise TypeError(
            f"This {cls.__name__} could not be read back: its __init__ does not "
            "take its fields. List its data as annotated fields, and write no __init__."
        )
    pairs = [
        [name, encode(getattr(result, name), arrays, f"field {name!r}")]
        for name in fields
    ]
    return {
        "class": cls.__name__,
        "made_by": None if cls in _HOST_CLASSES.values() else _made_by(result),
        "fields": {"dict": pairs},
        "provenance": encode(result._provenance, arrays),
    }


def _package(thing: Any) -> str:
    """Give the top-level package of a class, a function or a 'module:function'."""
    name = thing if isinstance(thing, str) else getattr(thing, "__module__", "")
    return name.partition(":")[0].partition(".")[0]


def _made_by(result: Result) -> list[str]:
    """Name a registered method through which a reader can reach the result's class."""
    package = _package(type(result))
    kin = [m for m in all_methods() if _package(m.function) == package]
    own = [m for m in all_methods() if m.name == result.method]
    own = [m for m in own if m.kind == result._recorded("kind")]
    for method in [m for m in own if m in kin] + kin + own:
        return [method.kind, method.name, method.plugin]
    raise ValueError(
        f"This {type(result).__name__} could not be read back, because no registered "
        "method makes it. Add its plugin with mne_fusion.register_plugin first."
    )


def _subclasses(cls: Any) -> Iterator[type[Result]]:
    for child in cls.__subclasses__():
        yield child
        yield from _subclasses(child)


def _find_class(name: str, made_by: list[str] | None) -> type[Result]:
    """Import only what a registered method imports: a file cannot name a module."""
    if made_by is None:
        return _HOST_CLASSES[name]
    kind, method, plugin = made_by
    try:
        package = _package(find_method(kind, method).load())
    except ValueError as error:
        raise ImportError(
            f"This result was made by the {kind} {method!r}. Install or register the "
            f"plugin {plugin!r} to read it. {error}"
        ) from None
    # A lazy package imports an exported class only when it is asked for.
    exported = getattr(sys.modules.get(package), name, None)
    if isinstance(exported, type) and issubclass(exported, Result):
        return exported
    named = [cls for cls in _subclasses(Result) if cls.__name__ == name]
    candidates = [cls for cls in named if _package(cls) == package] or named
    if not candidates:
        raise ImportError(
            f"Plugin {plugin!r} has no result class {name!r}. Install the version of "
            "the plugin that wrote this file, or a later one."
        )
    return candidates[-1]
