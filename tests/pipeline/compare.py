import numpy as np
import pandas as pd

from alphasieve.run_folder import layout, stored_run

PROVENANCE = {"request", "inputs", "changes", "settings", "data", "block_rows"}


def assert_same_results(left, right):
    """To the bit: statistics, lists, evidence and every monthly return."""
    pd.testing.assert_frame_equal(left.strategies, right.strategies, check_exact=True)
    pd.testing.assert_frame_equal(left.discoveries, right.discoveries, check_exact=True)
    assert stored_run(left).anomalies.equals(stored_run(right).anomalies)
    for key in left.summary.keys() - PROVENANCE:
        assert left.summary[key] == right.summary[key], key
    every = np.arange(left.summary["signals"])
    np.testing.assert_array_equal(stored_run(left).series(every), stored_run(right).series(every))


def work_done(run):
    """Shares of the sorts that were resumed, reused and done anew."""
    counts = layout.read_json(run.path / layout.LOG)["signal_years"]
    return {key: count / sum(counts.values()) for key, count in counts.items()}


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
