"""Model files: a TOML file that names a simulator, its priors and the observation."""

from __future__ import annotations

import csv
import math
import shutil
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abcpass.errors import InputError
from abcpass.model.formulas import parse_formula
from abcpass.model.model import Model
from abcpass.model.plate import Plate
from abcpass.model.program import PLACEHOLDER, Program
from abcpass.model.scripts import Scripts

FORMAT_VERSION = 1

_TIMEOUT = 600.0
_NUMBER = (int, float)
_KEYS: dict[str, dict[str, Any]] = {
    "": {
        "format_version": int,
        "observed": (dict, str),
        **dict.fromkeys(("simulator", "priors", "plate", "statistics", "sampler"), dict),
    },
    "simulator": {
        **dict.fromkeys(("function", "output", "constraint"), str),
        **dict.fromkeys(("command", "also_simulated"), list),
        "batched": bool,
        "timeout": _NUMBER,
    },
    "plate": {"name": str, "parameters": list},
    "sampler": {
        **dict.fromkeys(("method", "on_error"), str),
        **dict.fromkeys(("boost", "boxcox", "adjust"), bool),
        **dict.fromkeys(("tolerance", "width"), (*_NUMBER, dict)),
        **dict.fromkeys(("scan", "start"), dict),
    },
}
_KINDS = {int: "a number", str: "text", list: "a list", dict: "a table", bool: "true or false"}


@dataclass(frozen=True)
class ModelFile:
    """`options` are keywords of `sample`, and `files` all those that the run depends on."""

    model: Model
    observed: dict[str, Any]
    options: dict[str, Any]
    files: list[Path]


def read_model_file(path: Path) -> ModelFile:
    """Paths in the file are relative to its folder. Python files that it names are run."""
    try:
        return _build(path, tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read: {error.strerror}") from None
    except (InputError, tomllib.TOMLDecodeError, UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def _build(path: Path, content: dict[str, Any]) -> ModelFile:
    version = content.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"format version {version} needs a newer abcpass")
    for table in _KEYS:
        _check_keys(table, content.get(table, {}) if table else content)
    for table in ("simulator", "priors", "observed"):
        if not content.get(table):
            raise InputError(f"[{table}] is missing or empty")
    simulator, scripts, files = content["simulator"], Scripts(path.parent), [path]
    observed, plate = content["observed"], None
    if isinstance(observed, str):
        files.append(path.parent / observed)
        observed = _read_columns(files[-1])
    if "plate" in content:
        plate = _plate(content["plate"], observed)
    observed = {name: _observation(name, value, plate) for name, value in observed.items()}

    if ("function" in simulator) == ("command" in simulator):
        raise InputError("[simulator] needs either a function or a command")
    other = ("batched",) if "command" in simulator else ("timeout", "output")
    if misplaced := [key for key in other if key in simulator]:
        kind = "command" if "command" in simulator else "function"
        raise InputError(f"[simulator] {misplaced[0]} does not go with a {kind}")
    program = _program(simulator, tuple(observed), path.parent, files)
    statistics = {
        name: scripts.function(value) if isinstance(value, str) and ".py:" in value else value
        for name, value in content.get("statistics", {}).items()
    }
    model = Model(
        {name: _prior(name, value) for name, value in content["priors"].items()},
        program or scripts.function(simulator["function"]),
        batched=simulator.get("batched", False),
        plate=plate,
        statistics=statistics,
        constraint=scripts.function(simulator["constraint"]) if "constraint" in simulator else None,
        also_simulated=list(map(str, simulator.get("also_simulated", ()))),
        nogil=program is not None,
    )
    if program is not None:
        _check_placeholders(program, model)
    return ModelFile(model, observed, content.get("sampler", {}), files + scripts.files)


def _check_keys(table: str, content: Mapping[str, Any]) -> None:
    place, known = f"[{table}] " if table else "", _KEYS[table]
    for key, value in content.items():
        if key not in known:
            raise InputError(f"{place}{key} is not known; choose from {', '.join(sorted(known))}")
        kinds = known[key] if isinstance(known[key], tuple) else (known[key],)
        if type(value) not in kinds:
            wanted = " or ".join(_KINDS[kind] for kind in kinds if kind in _KINDS)
            raise InputError(f"{place}{key} must be {wanted}, not {value!r}")


def _prior(name: str, value: Any) -> Any:
    try:
        return parse_formula(value) if isinstance(value, str) else value
    except InputError as error:
        raise InputError(f"[priors] {name} = {value!r}: {error}") from None


def _read_columns(path: Path) -> dict[str, list[str]]:
    """A table with a header, separated by commas if its name ends in .csv and else by tabs."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        delimiter = "," if path.suffix.lower() == ".csv" else "\t"
        rows = [row for row in csv.reader(file, delimiter=delimiter) if row]
    if len(rows) < 2 or len(set(rows[0])) < len(rows[0]):
        raise InputError(f"{path} needs a line of different names, and values below it")
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"{path}, row {number}: {len(row)} values for {len(rows[0])} names")
    return {name.strip(): column for name, *column in zip(*rows, strict=True)}


def _plate(table: Mapping[str, Any], observed: dict[str, Any]) -> Plate:
    """Its labels, if there are any, are taken out of the observation."""
    if "name" not in table:
        raise InputError("[plate] needs a name")
    if not all(isinstance(value, list) for value in observed.values()):
        raise InputError("with a plate, each entry of [observed] is a list with a value a unit")
    count = len(next(iter(observed.values())))
    labels = list(map(str, observed.pop(table["name"]))) if table["name"] in observed else count
    return Plate(table["name"], labels, list(map(str, table.get("parameters", ()))))


def _observation(name: str, value: Any, plate: Plate | None) -> Any:
    values = value if isinstance(value, list) else [value]
    if len(values) != (wanted := 1 if plate is None else len(plate)):
        raise InputError(
            f"the observed {name!r} has {len(values)} values, and should have {wanted}"
        )
    try:
        return float(values[0]) if plate is None else list(map(float, values))
    except (TypeError, ValueError) as error:
        raise InputError(f"the observed {name!r} must be numbers ({error})") from None


def _program(
    table: Mapping[str, Any], names: tuple[str, ...], folder: Path, files: list[Path]
) -> Program | None:
    """The files beside the model file that the command names are added to `files`."""
    if "command" not in table:
        return None
    command, timeout = table["command"], table.get("timeout", _TIMEOUT)
    if not command or not all(isinstance(word, str) and "\0" not in word for word in command):
        raise InputError('[simulator] command is a list of texts, such as ["./sim", "{mu}"]')
    if not 0 < timeout < math.inf:
        raise InputError(f"[simulator] timeout is a positive number of seconds, not {timeout}")
    if command[0].startswith(("./", "../")):
        command = ["{here}/" + command[0], *command[1:]]
    beside = (folder / word[7:] for word in command if word.startswith("{here}/"))
    files += [file for file in beside if file.is_file()]
    first, *rest = (word.replace("{here}", str(folder.resolve())) for word in command)
    if (found := shutil.which(first)) is None:
        raise InputError(
            f"[simulator] there is no program {first!r} that may be run. The command goes to no "
            'shell: give each argument as its own text, and begin a path from here with "./"'
        )
    return Program((str(Path(found).absolute()), *rest), names, float(timeout), table.get("output"))


def _check_placeholders(program: Program, model: Model) -> None:
    used = {name for word in program.command for name in PLACEHOLDER.findall(word)}
    for name in model.priors:
        if name in ("seed", "here"):
            raise InputError(
                f"[priors] {name} cannot be a name: the command has its own {{{name}}}"
            )
        if name in model.graph.simulated and name not in used:
            raise InputError(f"[simulator] the command has no {{{name}}}, so it never gets {name}")
        if name in model.graph.hyper and name in used:
            raise InputError(f"[simulator] {name} is a hyperparameter; list it in also_simulated")
