"""The key of the compiled cache."""

import importlib
import sys

from countfree_emulator.common.cache import code_digest


def test_it_follows_a_constant_through_any_imports_and_ignores_other_modules(tmp_path, monkeypatch):
    (package := tmp_path / "kernels_under_test").mkdir()
    sources = {
        "__init__": "",
        "loop": "from .step import STEP",
        "step": "from . import (\n    sizes,\n)\nSTEP = sizes.SIZE",
        "sizes": "SIZE = 1",
        "other": "",
    }
    for name, text in sources.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name in "loop", "other":
        importlib.import_module(f"{package.name}.{name}")

    def digest_after_editing(name):
        (package / f"{name}.py").write_text(sources[name] + "  # edited")
        return code_digest.__wrapped__(f"{package.name}.loop")

    first = code_digest(f"{package.name}.loop")
    assert digest_after_editing("other") == first
    assert digest_after_editing("sizes") != first
