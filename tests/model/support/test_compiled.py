import importlib.util
import sys
from pathlib import Path

import pytest

SOURCE = "from macenv.support.compiled import kernel\n@kernel\ndef double(x): return 2 * x\n"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_compiled_again_and_mended(suffix, kept, monkeypatch):
    def loaded_from_cache():
        spec = importlib.util.spec_from_file_location("doubling", Path("doubling.py").resolve())
        monkeypatch.setitem(sys.modules, "doubling", importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module := sys.modules["doubling"])
        assert module.double(21) == 42
        return bool(module.double.stats.cache_hits), Path(module.double.stats.cache_path)

    Path("doubling.py").write_text(SOURCE)
    (file,) = loaded_from_cache()[1].glob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert [loaded_from_cache()[0] for _ in range(2)] == [False, True]
