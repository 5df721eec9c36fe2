"""Where a job's imagery comes from: a catalog, files on disk, or the user's own cube."""

from cloudburn.catalog.search import Source
from cloudburn.catalog.unreadable import OnUnreadable
from cloudburn.imagery.cube_source import CubeSource
from cloudburn.imagery.own_cubes import is_own_cube
from cloudburn.inputs.area import Area, area_around, area_of
from cloudburn.job import Job


def open_source(
    job: Job, on_unreadable: OnUnreadable | None = None, area: Area | None = None
) -> Source:
    """The job's imagery, over its own area unless another is given. A cube's steps are scenes.

    An area that is plainly too large is refused before any search.
    """
    kind = CubeSource if is_own_cube(job.catalog) else Source
    area = area or area_of(job.aoi, job.bbox) or (area_around(*job.at) if job.at else None)
    source = kind(job, area, on_unreadable)
    source.check_size()
    return source
