"""The package as pip installs it, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import alphasieve

ROOT = Path(__file__).parents[2]

RUN = """
import alphasieve, json, sys
from alphasieve.pipeline.conclusion import publishing
publishing.write_report = lambda run: None
run = alphasieve.run(sys.argv[1], out="run", draws=0, jobs=1)
print(json.dumps([alphasieve.__file__, run.returns("at")["at"].tolist()]))
"""

# Stands for a release that changes nothing in the kernel's own file.
DOUBLING = """
from alphasieve.numerics.compiled import compiled
_add_rows = add_rows
@compiled(_nrt=False)
def add_rows(*arguments):
    _add_rows(*arguments)
    for month in range(12):
        arguments[-1][month] *= 2
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, ROOT], check=True
    )
    return site


def python(site, folder, *arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(site)} | environment
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def test_the_wheel_holds_every_file_of_the_package(installed):
    def files(root):
        paths = (path for path in (root / "alphasieve").rglob("[!.]*") if "__pycache__" not in path.parts)
        return {path.relative_to(root) for path in paths if path.is_file()}

    assert files(installed) == files(ROOT)


def test_an_upgrade_of_a_kernels_helper_takes_effect(installed, tmp_path):
    site = shutil.copytree(installed, tmp_path / "site")
    study = alphasieve.simulate_market(firms=300, years=6, variables=10).write(tmp_path / "market")["study"]
    origin, before = python(site, tmp_path, "-c", RUN, study)
    assert Path(origin).is_relative_to(site)
    with (site / "alphasieve/strategies/kernel/simd.py").open("a") as file:
        file.write(DOUBLING)
    _, after = python(site, tmp_path, "-c", RUN, study)
    assert np.nanstd(before) > 0
    np.testing.assert_allclose(after, 2 * np.array(before), atol=1e-7)


def test_a_command_works_where_nothing_can_be_cached(installed, tmp_path):
    site = shutil.copytree(installed, tmp_path / "site", ignore=shutil.ignore_patterns("__pycache__"))
    # Files where the folders would go, since permissions do not stop root.
    for blocked in [
        tmp_path / "home",
        *(path.with_name("__pycache__") for path in site.rglob("__init__.py")),
    ]:
        blocked.touch()
    homeless = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home")) | {"NUMBA_CACHE_DIR": ""}
    query = [
        "query",
        ROOT / "tests/formats/v1/run",
        "select count(*) as n from strategies",
        "--format",
        "json",
    ]
    assert python(site, tmp_path, "-m", "alphasieve", *query, **homeless) == [{"n": 161}]
