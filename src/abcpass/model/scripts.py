"""Functions in the user's Python files, named as "file.py:function"."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from abcpass.errors import InputError


class Scripts:
    """Runs each file once. `files` lists them."""

    def __init__(self, folder: Path):
        self._folder = folder
        self._modules: dict[Path, ModuleType] = {}

    @property
    def files(self) -> list[Path]:
        return list(self._modules)

    def function(self, reference: str) -> Callable:
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py"):
            raise InputError(f'{reference!r} must name a file and a function, as "sim.py:simulate"')
        path = self._folder / file
        if path not in self._modules:
            self._modules[path] = _run(path)
        function = getattr(self._modules[path], name, None)
        if not callable(function):
            raise InputError(f"{path} has no function {name!r}")
        return function


def _run(path: Path) -> ModuleType:
    import cloudpickle

    source, place = path.read_bytes(), path.resolve()
    module = ModuleType(f"_abcpass_script_{path.stem.replace('.', '_')}")
    module.__file__ = str(place)
    sys.modules[module.__name__] = module
    # Workers cannot import it by that name, so its code travels with the model.
    cloudpickle.register_pickle_by_value(module)
    # As when Python runs a script, it can import the modules beside it.
    if str(place.parent) not in sys.path:
        sys.path.insert(0, str(place.parent))
    try:
        exec(compile(source, place, "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(place)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise InputError(f"{path}{line}: {type(error).__name__}: {error}") from error
    return module
