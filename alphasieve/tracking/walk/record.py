"""The track record over the years of a walk."""

from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.track_record import Listing
from alphasieve.tracking.track_record import record_of_screens
from alphasieve.tracking.walk.schedule import plan_walk


def record_of_walk(run: StoredRun) -> list[Listing]:
    if run.summary.walk is None:
        return []
    screens = zip(plan_walk(run.sample, run.settings), run.summary.walk.screens, strict=True)
    return record_of_screens(run, [(step.screened, screen.anomalies) for step, screen in screens])
