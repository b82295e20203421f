"""Subclasses of a built-in scheme that give it other weights.

The built-in's boundary, expansions and stencils belong to its own kernel. Inherited
beside another, they would mix two schemes in silence.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from fracframe._validation import Array

if TYPE_CHECKING:
    from fracframe._approximations.base import Approximation


def hooks(scheme: Approximation) -> Approximation:
    """Return what to ask for the optional hooks that describe a scheme's kernel."""
    cls = type(scheme)
    family: list[Any] = [
        parent
        for parent in cls.__mro__
        if parent.__module__.startswith("fracframe.") and hasattr(parent, "kernel")
    ]
    built_in, contract = family[0], family[-1]
    if built_in is contract or cls.kernel is built_in.kernel:
        return scheme
    return cast("Approximation", _Detached(scheme, built_in, contract))


class _Detached:
    """Answers with the contract's default where a built-in's hook no longer holds."""

    def __init__(self, scheme: Approximation, built_in: Any, contract: Any) -> None:
        self._scheme, self._built_in, self._contract = scheme, built_in, contract

    def __getattr__(self, name: str) -> Any:
        return functools.partial(self._call, name)

    def _call(self, name: str, *args: Any) -> Any:
        scheme, alpha = self._scheme, args[0] if args else 0.5
        is_inherited = getattr(type(scheme), name) is getattr(self._built_in, name)
        if not is_inherited or np.array_equal(
            scheme.kernel(alpha, 256), self._built_in.kernel(scheme, alpha, 256)
        ):
            return getattr(scheme, name)(*args)
        default = getattr(self._contract, name)(scheme, *args)
        if name != "boundary":
            return default
        # The later columns stay, and the first maps constants to zero beside them.
        later: Array = scheme.boundary(*args)[:, 1:]
        return np.hstack([default - later.sum(axis=1, keepdims=True), later])
