import importlib.util

import numba
import pytest

SOURCE = "from fastfuse.kernels.jit import jit\n@jit()\ndef next_one(x): return x + 1\n"


def zeroed(data):
    """In the machine code, where unpickling notices nothing."""
    start = data.index(b"next_one") if len(data) < 2000 else len(data) // 8
    return data[:start] + bytes(64) + data[start + 64 :]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-20], zeroed])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch, suffix, damage):
    def hits():
        spec = importlib.util.spec_from_file_location("cached", tmp_path / "cached.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(importlib.sys.modules, "cached", module)
        spec.loader.exec_module(module)
        assert module.next_one(1) == 2
        return module.next_one.stats.cache_hits.total()

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "cached.py").write_text(SOURCE)
    assert hits() == 0
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [hits(), hits()] == [0, 1]
