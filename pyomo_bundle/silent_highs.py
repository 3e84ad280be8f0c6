"""A HiGHS object that prints nothing."""

import highspy


class SilentHighs(highspy.Highs):
    def enableCallbacks(self) -> None:
        """The constructor calls this, and some releases then print their banner."""
        self.setOptionValue("output_flag", False)
        super().enableCallbacks()
