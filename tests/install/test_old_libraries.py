"""What older versions of our libraries left in stored runs."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.run_folder import layout

V1 = Path(__file__).parents[1] / "formats/v1/run"


def test_a_run_stored_under_numpy_2_0_explains_and_screens_again(tmp_path):
    """Before NumPy 2.2, ``savez(allow_pickle=False)`` stored one more array, of that name."""
    folder = Path(shutil.copytree(V1, tmp_path / "run"))
    manifest = layout.read_json(folder / layout.MANIFEST)
    for path in folder.glob("panel/*.npz"):
        with zipfile.ZipFile(path, "a") as archive, archive.open("allow_pickle.npy", "w") as member:
            np.save(member, False)
        manifest[f"panel/{path.name}"] = layout.digest_file(path)
    layout.write_json(folder / layout.MANIFEST, manifest)

    stored = alphasieve.open_run(folder)
    assert alphasieve.explain(stored, "txp/txt").regression.tvalues["alpha"] == pytest.approx(16.0762857)
    again = alphasieve.screen(stored, se="nw:2", gamma=0.2, draws=0, previous=stored)
    pd.testing.assert_series_equal(again.strategies["t"], stored.strategies["t"])


def test_a_new_run_stores_no_such_array(finished):
    paths = list(finished.path.glob("panel/*.npz"))
    assert paths
    for path in paths:
        with np.load(path) as arrays:
            assert "allow_pickle" not in arrays
