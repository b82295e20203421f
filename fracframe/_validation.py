"""Argument checks. Each returns the value in the form that the library works with."""

from __future__ import annotations

import functools
import math
import numbers
import os
import reprlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def real_number(value: Any, name: str) -> float:
    """Return a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {reprlib.repr(value)}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def positive_number(value: Any, name: str) -> float:
    number = real_number(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be greater than 0, got {value}")
    return number


def integer(value: Any, name: str, low: int = 1, high: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {reprlib.repr(value)}")
    number = int(value)
    if number < low or (high is not None and number > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}, got {number}")
    return number


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def function(value: Any, name: str) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {reprlib.repr(value)}")
    return value


def scheme_order(alpha: Any) -> float:
    """Return an order at which the schemes are defined."""
    order = real_number(alpha, "alpha")
    if not 0 < order <= 1:
        raise ValueError(f"alpha must be in (0, 1] for a scheme's weights, got {alpha}")
    return order


def numeric_array(value: Any, name: str) -> Array:
    """Return a float64 or complex128 array, which may share the caller's memory."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if isinstance(value, np.ma.MaskedArray):
        value = (value + 0.0).filled(np.nan)
    with suppress(TypeError, ValueError):
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = np.array([complex(item) for item in array.flat]).reshape(
                array.shape
            )
            array = array if array.imag.any() else array.real
        if array.dtype.kind in "biufc":
            return array.astype(
                complex if array.dtype.kind == "c" else float, copy=False
            )
    raise TypeError(
        f"{name} must be a number or a rectangular array of numbers, "
        f"got {reprlib.repr(value)}"
    )


def finite_array(value: Any, name: str) -> Array:
    array = numeric_array(value, name)
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        where = f" at index {', '.join(map(str, index))}" if index else ""
        raise ValueError(
            f"{name} must be finite, but is {array[index]}{where}; "
            "remove or replace such values"
        )
    return array


def real_array(value: Any, name: str) -> Array:
    array = finite_array(value, name)
    if np.iscomplexobj(array):
        raise TypeError(f"{name} must be real, got {reprlib.repr(value)}")
    return array


def increasing_times(value: Any, name: str) -> Array:
    times = real_array(value, name)
    if times.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {times.shape}")
    stalled = times[1:] <= times[:-1]
    if stalled.any():
        k = int(np.argmax(stalled)) + 1
        raise ValueError(
            f"{name} must be strictly increasing, but {name}[{k}] = {times[k]} follows "
            f"{times[k - 1]}; sort the times and remove duplicates"
        )
    return times


def step_count(value: Any, name: str = "n_steps", width: int = 1) -> int:
    """Return a number of steps for which `width` components fit in memory."""
    count = integer(value, name)
    if count > (limit := step_limit(width)):
        raise ValueError(
            f"{name}={count} cannot fit in memory: the limit is {limit} steps for "
            f"{width} component(s) in {_memory_size() / 2**30:.1f} GiB; "
            "use fewer steps"
        )
    return count


def step_limit(width: int) -> int:
    # A solve peaks at up to about 8 doubles a component, and 16 besides.
    return _memory_size() // (8 * (16 + 8 * width))


@functools.cache
def _memory_size() -> int:
    """Return the bytes of physical memory, or a container's share if smaller."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            sizes.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(sizes, default=64 * 2**30)  # Windows reports neither.
