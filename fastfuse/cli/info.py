"""`fastfuse info`."""

import platform
from importlib import metadata
from json import dumps

from fastfuse import __version__
from fastfuse.cli import options
from fastfuse.kernels.machine import PATHS, simd_path, thread_count


def _installed(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def info(json: options.Json = False) -> None:
    facts = {
        "fastfuse": __version__,
        "simd_path": simd_path(),
        "simd_paths": PATHS,
        "threads": thread_count(),
        "machine": platform.machine(),
        "python": platform.python_version(),
    } | {
        name: _installed(name)
        for name in ("numpy", "scipy", "numba", "matplotlib", "distributed", "soundfile")
    }
    if json:
        print(dumps(facts, indent=2))
        return
    for name, value in facts.items():
        text = ", ".join(value) if isinstance(value, list) else value or "not installed"
        print(f"{name.replace('_', ' '):12} {text}")
