"""How far a map's hectares can be trusted, for the report and its warnings."""

import pandas as pd

from cloudburn.classify import doubt
from cloudburn.errors import warn
from cloudburn.job import Job
from cloudburn.outputs.schema import Report

_MUCH_UNOBSERVED = 0.1


def is_doubtful(scars: pd.DataFrame, job: Job) -> bool:
    """Whether so much of the perimeters is unsure that the area may be overstated. Warns if so."""
    if not doubt.is_doubtful(scars["area_ha"].to_numpy(), scars["confidence"].to_numpy(float)):
        return False
    if job.at:
        warn("The imagery alone leaves doubt that the ground at --at burned. Check the picture.")
    elif job.target == "burn":  # no mine is ever sure, which its own warning says
        warn(doubt.DOUBT)
    return True


def is_lower_bound(report: Report) -> bool:
    """A map that may hold false area bounds nothing."""
    cut_off = report["scars"]["touching_unobserved"] or report["scars"]["touching_edge"]
    unseen = any(map(report.get, ("failed", "outlasting_fires", "long_unseen_ha")))
    return bool(cut_off or unseen) and not report["may_overstate"]


def warn_of_omissions(report: Report) -> None:
    """Of what the hectares leave out. Water that was masked is no gap in the land."""
    scars, bounded = report["scars"], not report["may_overstate"]
    outcome = "their size is a lower bound" if bounded else "they may go on beyond it"
    for count, what in (
        (scars["touching_unobserved"], "cloud or other unobserved ground"),
        (scars["touching_edge"], "the edge of the area"),
    ):
        if count:
            warn(f"{count} of {scars['count']} scars touch {what}: {outcome}.")
    if "rejected" in report and (advice := report["rejected"]["to_include"]):
        warn(
            f"{report['rejected_ha']:,.0f} ha was turned down, beside {report['affected_ha']:,.0f} "
            "ha that was mapped, so a real scar may be missing. Look at it in report.html: "
            f"--min-confidence {advice['min_confidence']} would add about "
            f"{advice['adds_ha']:,.0f} ha."
        )
    gaps = report["unobserved_ha"] - report["unobserved_water_ha"]
    if gaps > _MUCH_UNOBSERVED * (land := gaps + report["observed_ha"]):
        warn(f"{gaps / land:.0%} of the area was not observed. More dates may fill it in.")
