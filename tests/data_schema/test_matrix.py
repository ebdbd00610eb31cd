import pickle

import numpy as np
import pytest

from alphasieve.data_schema import matrix
from alphasieve.data_schema.matrix import Matrix
from alphasieve.errors import ResourceError


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("columns", [1, 7, 3000])
def test_a_matrix_is_an_array_wherever_it_lies(on_disk, columns, tmp_path, monkeypatch):
    monkeypatch.setattr(matrix, "_CHUNK_BYTES", 100 * 8 * columns)
    rng = np.random.default_rng(columns)
    truth = rng.normal(size=(600, columns))
    ours = Matrix.on_disk(truth.shape, tmp_path) if on_disk else Matrix(np.empty(truth.shape))
    ours.blank()
    assert np.isnan(ours.take(np.arange(600), [0])).all()
    for rows in np.array_split(rng.permutation(600), 4):
        ours.put(np.r_[rows, -1], np.c_[truth[rows].T, np.zeros(columns)])
    cells = np.unique(rng.integers(0, truth.size, 50))
    truth.ravel()[cells] = cells
    ours.put_cells(cells, cells.astype(float))
    np.testing.assert_array_equal(ours.cells(cells), cells)

    for copy in (ours, pickle.loads(pickle.dumps(ours))):
        for rows in (
            rng.integers(-1, 600, 300),
            np.array([599, 0, -1, 0]),
            np.array([-1]),
            np.array([], int),
        ):
            chosen = rng.integers(0, columns, 3)
            expected = np.where(rows >= 0, truth[rows][:, chosen].T, np.nan)
            np.testing.assert_array_equal(copy.take(rows, chosen), expected)


def test_columns_are_taken_out_in_place(monkeypatch):
    monkeypatch.setattr(matrix, "_CHUNK_BYTES", 1000)
    truth = np.arange(700.0).reshape(100, 7)
    ours = Matrix(truth.copy())
    ours.keep_columns([1, 4, 6])
    np.testing.assert_array_equal(ours.content, truth[:, [1, 4, 6]])


def test_a_temporary_file_goes_with_its_matrix_and_an_impossible_one_is_refused(tmp_path):
    ours = Matrix.on_disk((2, 2), None)
    folder = ours.content.parent
    del ours
    assert not folder.exists()
    with pytest.raises(ResourceError, match="signal_names"):
        Matrix.on_disk((1 << 40, 1 << 10), tmp_path)
