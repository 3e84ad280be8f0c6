"""A HiGHS object that prints nothing."""

from functools import cache

import highspy


class SilentHighs(highspy.Highs):
    def enableCallbacks(self) -> None:
        """The constructor calls this, and some releases then print their banner."""
        self.setOptionValue("output_flag", False)
        super().enableCallbacks()


@cache
def has_hipo() -> bool:
    """That solver comes with the package highspy-extras, which not every platform has."""
    return bool(SilentHighs().setOptionValue("solver", "hipo") == highspy.HighsStatus.kOk)


def branches_in_parallel() -> bool:
    """Earlier releases search their tree on one thread, however many they are given."""
    return (highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR) >= (1, 16)
