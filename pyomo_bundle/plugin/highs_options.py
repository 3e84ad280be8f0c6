"""Check options that are meant for HiGHS against HiGHS itself, which would ignore bad ones."""

from typing import Any

import highspy


def _quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def names() -> list[str]:
    return [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]


def exists(name: str) -> bool:
    return bool(_quiet_highs().getOptionType(name)[0] == highspy.HighsStatus.kOk)


def checked(name: str, value: Any) -> Any:
    """The value in the option's own type."""
    highs = _quiet_highs()
    default = highs.getOptionValue(name)[1]
    # As text, because HiGHS reads every type from it, and the command line gives nothing else.
    text = str(value)
    if isinstance(default, bool):
        text = text.lower()
    elif isinstance(default, int | float):
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise _refusal(name, value, default) from None
        if number != number or (isinstance(default, int) and not number.is_integer()):
            raise _refusal(name, value, default)
        text = str(type(default)(number))
    if highs.setOptionValue(name, text) == highspy.HighsStatus.kError:
        raise _refusal(name, value, default)
    return highs.getOptionValue(name)[1]


def _refusal(name: str, value: Any, default: Any) -> ValueError:
    return ValueError(
        f"HiGHS does not accept {value!r} for its option '{name}', whose default is {default!r}. "
        "See the list of options in HiGHS's documentation."
    )
