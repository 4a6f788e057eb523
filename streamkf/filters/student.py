"""The 95% interval of Student's t, for figures that are worked out in Python."""

from streamkf.kernel._native import student_quantile

_NORMAL_DOF = 1e8  # With more, Student's quantile is the normal one to seven digits.


def usual_half_width(dof: float) -> float:
    """In scales. The kernel's own function takes no infinite `dof`, which a known noise has."""
    return student_quantile(min(max(dof, 1), _NORMAL_DOF))
