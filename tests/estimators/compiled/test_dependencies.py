import os
import subprocess
import sys

import pytest

from estimators.compiled.dependencies import source_files

TREE = {
    "__init__.py": "",
    "a.py": "",
    "b.py": "from pkg.a import x",
    "cycle.py": "from pkg.sub.user import x",
    "sub/__init__.py": "",
    "sub/near.py": "",
    "eager/__init__.py": "from .inner import x",
    "eager/inner.py": "",
    "lazy/__init__.py": "import lazy_loader",
    "lazy/__init__.pyi": "from .one import x as x\nfrom .two import y as y",
    "lazy/one.py": "",
    "lazy/two.py": "",
}
LAZY = {"lazy/__init__.py", "lazy/__init__.pyi", "lazy/one.py"}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("import numpy\nfrom os import path", set()),
        ("from pkg.a import x", {"a.py"}),
        ("from pkg.b import (\n    x,\n)", {"a.py", "b.py"}),
        ("from .near import x", {"sub/near.py"}),
        ("from . import near", {"sub/__init__.py", "sub/near.py"}),
        ("from ..a import *", {"a.py"}),
        ("import pkg.a", {"__init__.py", "a.py"}),
        ("import pkg.a as a", {"a.py"}),
        ("from pkg import a", {"__init__.py", "a.py"}),
        ("from pkg.eager import x", {"eager/__init__.py", "eager/inner.py"}),
        ("from pkg.lazy import x", LAZY),
        ("from pkg import lazy", LAZY | {"__init__.py", "lazy/two.py"}),
        ("from pkg.cycle import x", {"cycle.py"}),
        ("def f():\n    from pkg.a import x", {"a.py"}),
        ("try:\n    pass\nexcept ImportError:\n    from pkg.a import x", {"a.py"}),
        ("if TYPE_CHECKING:\n    from pkg.b import x\nelse:\n    from pkg.a import x", {"a.py"}),
    ],
)
def test_every_form_of_import_is_followed_and_nothing_else(tmp_path, source, expected):
    write(tmp_path, TREE | {"sub/user.py": source})
    files = source_files("pkg.sub.user", tmp_path / "sub/user.py", {"pkg": tmp_path})
    assert {file.relative_to(tmp_path).as_posix() for file in files} == expected | {"sub/user.py"}


def test_a_cached_kernel_is_compiled_again_when_a_constant_in_another_file_changes(tmp_path):
    kernel = "from estimators.compiled.jit import kernel\n"
    kernel += "from . import X\n@kernel\ndef f():\n    return X"
    write(tmp_path / "pkg", {"__init__.py": "from .constants import X", "user.py": kernel})
    script = "from pkg.user import f; print(f(), sum(f.stats.cache_hits.values()))"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = []
    for value in (1, 1, 2):
        write(tmp_path / "pkg", {"constants.py": f"X = {value}"})
        command = [sys.executable, "-B", "-c", script]
        printed.append(subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split())
    assert printed == [["1", "0"], ["1", "1"], ["2", "0"]]
