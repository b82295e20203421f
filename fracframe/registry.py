"""Approximations, solvers and problems by name, plugins included.

A plugin declares an entry point in the group ``fracframe.approximations``,
``fracframe.solvers`` or ``fracframe.problems``. Nothing is cached, so a plugin that
is installed while the program runs is found.
"""

from __future__ import annotations

import importlib
import pkgutil
import re
import reprlib
from typing import Any, NamedTuple

from fracframe._component import parameters_of
from fracframe._errors import PluginError

__all__ = ["load", "names"]

# Mirrors pyproject.toml, so that built-ins resolve where no metadata is installed.
_BUILT_INS = {
    "approximations": {
        "asymptotic-tail": "fracframe:AsymptoticTail",
        "gl": "fracframe:GrunwaldLetnikov",
        "l1": "fracframe:L1",
        "l1-zeta": "fracframe:L1Zeta",
        "lubich": "fracframe:Lubich",
        "power-law": "fracframe:PowerLaw",
        "shifted-gl": "fracframe:ShiftedGrunwaldLetnikov",
        "shifted-gl-corrected": "fracframe:CorrectedGrunwaldLetnikov",
        "start-corrected": "fracframe:StartCorrected",
    },
    "solvers": {
        "adaptive": "fracframe:AdaptiveSolver",
        "implicit": "fracframe:ImplicitSolver",
        "pece": "fracframe:PredictorCorrector",
        "refined": "fracframe:Refined",
    },
    "problems": {
        "bagley-torvik": "fracframe.catalog:bagley_torvik",
        "brusselator": "fracframe.catalog:brusselator",
        "diethelm-ford-freed": "fracframe.catalog:diethelm_ford_freed",
        "paper-1": "fracframe.catalog:paper_1",
        "paper-2": "fracframe.catalog:paper_2",
        "paper-3": "fracframe.catalog:paper_3",
        "relaxation": "fracframe.catalog:relaxation",
        "stiff": "fracframe.catalog:stiff",
        "subdiffusion": "fracframe.catalog:subdiffusion",
    },
}
_TYPES = {
    "approximations": "fracframe:Approximation",
    "solvers": "fracframe:Solver",
    "problems": "fracframe.catalog:Case",
}


class _Entry(NamedTuple):
    name: str
    target: str
    origin: str


def names(group: str) -> list[str]:
    """List the names in "approximations", "solvers" or "problems".

    No plugin is imported.

    Examples
    --------
    >>> "l1-zeta" in ff.registry.names("approximations")
    True
    """
    return sorted({*_built_ins(group), *(entry.name for entry in _scan(group)[0])})


def load(group: str, name: str) -> Any:
    """Import the class, or for a problem the function, registered under a name.

    Raises
    ------
    ValueError
        If the name is unknown.
    PluginError
        If the plugin is broken, or two plugins claim the name.

    Examples
    --------
    >>> ff.registry.load("approximations", "power-law")(stencil=2)
    PowerLaw(stencil=2)
    """
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {reprlib.repr(name)}")
    if name in _built_ins(group):
        return pkgutil.resolve_name(_BUILT_INS[group][name])
    matches = [entry for entry in _scan(group)[0] if entry.name == name]
    if not matches:
        raise _unknown(name, (group,))
    if len(matches) > 1:
        origins = " and ".join(f"{entry.origin} ({entry.target})" for entry in matches)
        raise PluginError(
            f"the {group[:-1]} {name!r} is ambiguous: it is declared by {origins}; "
            "uninstall one, or import the one you mean and pass it"
        )
    return _import(group, matches[0])


def _import(group: str, entry: _Entry) -> Any:
    broken = f"the {group[:-1]} {entry.name!r} from {entry.origin} is broken"
    try:
        loaded = pkgutil.resolve_name(entry.target)
    except (Exception, SystemExit) as error:
        raise PluginError(f"{broken}: {type(error).__name__}: {error}") from error
    base = pkgutil.resolve_name(_TYPES[group])
    if group == "problems":
        valid, expected = callable(loaded), "a function that returns a catalog.Case"
    else:
        valid = isinstance(loaded, type) and issubclass(loaded, base)
        expected = f"a subclass of fracframe.{base.__name__}"
    if not valid:
        raise PluginError(f"{broken}: {entry.target} is not {expected}")
    missing = sorted(getattr(loaded, "__abstractmethods__", ()))
    # A solver that wraps another may override solve instead.
    if group == "solvers" and loaded.integrate is base.integrate:
        missing += ["integrate"] if loaded.solve is base.solve else []
    if missing:
        raise PluginError(f"{broken}: it does not define {', '.join(missing)}")
    return loaded


def _built_ins(group: str) -> dict[str, str]:
    if group not in _BUILT_INS:
        raise ValueError(f"group must be one of {', '.join(_BUILT_INS)}, got {group!r}")
    return _BUILT_INS[group]


def _scan(group: str) -> tuple[list[_Entry], list[str]]:
    """Return the plugins' entries, and a complaint for each unreadable distribution."""
    import importlib_metadata

    importlib.invalidate_caches()  # A plugin may have been installed just now.
    entries: dict[tuple[str, str], _Entry] = {}
    unreadable = []
    seen = {"fracframe"}
    for distribution in importlib_metadata.distributions():
        # One at a time, since entry_points() gives up at any malformed package.
        origin = getattr(getattr(distribution, "_path", None), "name", "a package")
        try:
            points = distribution.entry_points.select(group=f"fracframe.{group}")
            if not points:
                continue
            key = re.sub(r"[-_.]+", "-", distribution.name).lower()
            origin = f"{distribution.name} {distribution.version}"
            if key in seen:  # A copy further down sys.path, hidden by the first.
                continue
            seen.add(key)
            for point in points:
                target = point.value.partition("[")[0].replace(" ", "")
                entry = _Entry(point.name, target, origin)
                entries.setdefault((point.name, target), entry)
        except Exception as error:
            cause = " ".join(str(error).split())
            unreadable.append(f"the metadata of {origin} cannot be read ({cause})")
    return sorted(entries.values()), unreadable


def _create(group: str, name: str, /, **params: Any) -> Any:
    """Build what is registered under a name."""
    factory = load(group, name)
    required = [
        key
        for key, parameter in parameters_of(factory).items()
        if parameter.default is parameter.empty and key not in params
    ]
    if required:
        call = ", ".join(f"{key}=..." for key in required)
        raise TypeError(
            f"the {group[:-1]} {name!r} needs {' and '.join(required)}; "
            f"pass {factory.__name__}({call})"
        )
    built = factory(**params)
    if not isinstance(built, pkgutil.resolve_name(_TYPES[group])):
        raise PluginError(
            f"the {group[:-1]} {name!r} is broken: it gave {reprlib.repr(built)}, "
            f"not a {_TYPES[group].replace(':', '.')}"
        )
    return built


def _resolve(group: str, value: Any, argument: str) -> Any:
    """Return the instance for an argument that is an instance or a registered name."""
    if isinstance(value, str):
        return _create(group, value)
    base = pkgutil.resolve_name(_TYPES[group])
    if isinstance(value, base):
        return value
    is_class = isinstance(value, type) and issubclass(value, base)
    remedy = f"; call it: {value.__name__}()" if is_class else ""
    raise TypeError(
        f"{argument} must be an instance of {base.__name__} or a registered name, "
        f"got {reprlib.repr(value)}{remedy}"
    )


def _group_of(name: str, groups: tuple[str, ...]) -> str:
    """Return which of several groups holds a name. Built-ins come first."""
    for group in groups:
        if name in _built_ins(group):
            return group
    holders = [group for group in groups if name in names(group)]
    if len(holders) > 1:
        raise PluginError(
            f"the name {name!r} is ambiguous: it is among both the "
            f"{' and the '.join(holders)}; import the one you mean and pass it"
        )
    if not holders:
        raise _unknown(name, groups)
    return holders[0]


def _unknown(name: str, groups: tuple[str, ...]) -> ValueError:
    kinds = " or ".join(group[:-1] for group in groups)
    known = ", ".join(known for group in groups for known in names(group))
    unreadable = dict.fromkeys(line for group in groups for line in _scan(group)[1])
    return ValueError(
        "; ".join(
            [f"unknown {kinds} {name!r}", f"the known ones are {known}", *unreadable]
        )
    )


def _survey(group: str) -> tuple[list[tuple[str, str, str]], list[str]]:
    """Import everything in a group, and return each name, its origin and its fault."""
    entries, unreadable = _scan(group)
    rows = [(name, "built in", "") for name in _built_ins(group)]
    for name, _, origin in entries:
        fault = "ignored: the name is reserved" if name in _built_ins(group) else ""
        try:
            load(group, name)
        except PluginError as error:
            fault = " ".join(str(error).split())
        rows.append((name, origin, fault))
    return sorted(rows, key=lambda row: row[0]), unreadable
