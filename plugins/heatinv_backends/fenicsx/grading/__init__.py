"""Where an automatic mesh needs small cells, judged on a coarse first mesh: the survey.

    sampling  points spread over a region or a face
    features  the narrow peaks and the jumps of a function
    wishes    what the sensors, the faces, the loads and the unknowns each ask for

These set only the first mesh. Its error is then measured, and it is refined until that is small.
"""

from .wishes import wanted_sizes

__all__ = ["wanted_sizes"]
