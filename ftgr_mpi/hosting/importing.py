"""Importing a user's node class by its name."""

import sys
from functools import reduce
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ftgr_mpi.base.errors import InputError, Interrupted
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.model.blame import in_one_line, users_line
from ftgr_mpi.model.node import Node


def import_class(reference: str) -> Any:
    """Import what FILE.py:Class or module:Class names. It need not turn out to be a node class."""
    source, _, name = reference.rpartition(":")
    is_file = source.endswith(".py") or "/" in source
    # As under `python FILE.py` and `python -m`, the modules beside it can be imported.
    folder = str(Path(source if is_file else "-").resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        module = _run_file(source) if is_file else import_module(source)
    except (InputError, Interrupted):
        raise
    except (Exception, SystemExit) as error:
        line = users_line(error, [source])
        place = f" ({line})" if line else ""
        raise InputError(f"{source}: cannot be imported: {in_one_line(error)}{place}") from None
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        found = [key for key, value in vars(module).items() if is_node_class(value)]
        hint = f"; it has {', '.join(found)}" if found else ""
        raise InputError(f"{source} has no class {quoted(name)}{hint}") from None


def _run_file(path: str) -> ModuleType:
    """Run a file as a new module. Nothing is cached, so that an edit always counts."""
    try:
        code = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    module = ModuleType(f"{Path(path).stem.replace('.', '_')}_{sha256(code).hexdigest()[:8]}")
    vars(module).update(__file__=path, __source__=code)  # the file may be edited from now on
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    return module


def is_node_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Node) and value is not Node
