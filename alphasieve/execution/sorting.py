"""Sort and regress the whole grid, block by block: resumed, reused or computed."""

from functools import partial

import numpy as np

from alphasieve.execution.blocks import measure_block
from alphasieve.execution.checkpoints import Checkpoints
from alphasieve.execution.identity import code_digest, digest_of
from alphasieve.execution.job import Job
from alphasieve.execution.resources import estimate_resources, require_disk
from alphasieve.execution.reuse import find_earlier_returns
from alphasieve.run_folder import layout
from alphasieve.run_folder.blocks import block_ranges
from alphasieve.run_folder.panel_files import SIGNALS, save_panel
from alphasieve.selection.measures import MEASURES, Measures, Regression
from alphasieve.settings import Settings
from alphasieve.strategies.settings import CHOICE_OF_SIGNALS, SortSettings
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.vintage import PanelDigests, digest_arrays, digest_formation


def sorting_digest(settings: Settings) -> str:
    """Runs with the same digest turn the same data into the same returns."""
    rules = {key: value for key, value in settings.part(SortSettings).items() if key not in CHOICE_OF_SIGNALS}
    return digest_of(rules, settings.rebalance, code_digest("strategies"))


def _digest_panel(sorter: Sorter, job: Job) -> PanelDigests:
    formations = sorter.panel.formations
    digests = job.map(partial(digest_formation, sorter), range(len(formations)))
    return dict(zip((formation.month for formation in formations), digests, strict=True))


def measure_grid(sorter: Sorter, regression: Regression, rows: int, job: Job) -> Measures:
    """Stages the panel, and the returns in blocks of `rows` if they are kept."""
    settings, writer = job.settings, job.writer
    blocks, formations = block_ranges(len(sorter.grid), rows), len(sorter.panel.formations)
    digests, sorting = _digest_panel(sorter, job), sorting_digest(settings)
    model = (digest_arrays(regression.factors), vars(regression.window), regression.se, regression.min_months)
    rules = (*model, code_digest("execution.blocks"))
    data = ([(month, vars(found)) for month, found in digests.items()], settings.families, sorter.grid.named)
    checkpoints = Checkpoints(writer, digest_of(data, sorting, rules, rows, settings.keep_returns))
    written = checkpoints.discard_others(len(blocks))
    require_disk(sorter, estimate_resources(sorter, settings, job.threads), writer.folder, written)
    save_panel(writer.stage, sorter.panel, sorter.grid, digests)
    if (writer.stage / SIGNALS).exists():  # it can be gigabytes, so it is read through once
        writer.digests[SIGNALS] = layout.digest_file(writer.stage / SIGNALS)
    earlier = find_earlier_returns(filter(None, (job.previous, job.existing)), sorter, digests, sorting)
    if job.previous and not earlier:
        job.progress.say(f"{job.previous.path} kept no returns sorted by these rules, so all are sorted anew")

    measures = np.empty(len(sorter.grid), MEASURES)

    def work(number: int) -> tuple[int, int, int]:
        """Sorts (signals × formations) resumed, reused and sorted."""
        block = blocks[number]
        whole = len(block) * formations
        if (saved := checkpoints.load(number)) is not None:
            measures[block.start : block.stop] = saved
            return whole, 0, 0
        reused = earlier.reused(block) if earlier else None
        task = (regression, block, reused, settings.keep_returns)
        if job.cluster:
            fresh, series = job.cluster.call(measure_block, *task)
        else:
            fresh, series = measure_block(sorter, *task, job.raise_if_stopping)
        checkpoints.save(number, fresh, series)
        measures[block.start : block.stop] = fresh
        needed = int(reused.needed.sum()) if reused else whole
        return 0, whole - needed, needed

    totals = np.zeros(3, np.int64)
    with job.progress.stage("Sorting and regressing", len(sorter.grid)) as advance:
        for counts in job.map(work, range(len(blocks)), job.slots):
            totals += counts
            advance(sum(counts) // formations)
    years = totals * sorter.panel.calendar.hold / 12
    job.log["signal_years"] = dict(zip(("resumed", "reused", "sorted"), years.tolist(), strict=True))
    for amount, origin in zip(totals[:2], ("checkpoints", "the earlier run"), strict=True):
        if amount:
            job.progress.say(f"Took {amount / totals.sum():.1%} of the sorts from {origin}")
    return measures
