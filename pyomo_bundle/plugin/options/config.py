"""The options as a config of the `pyomo.contrib.solver` interface."""

from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue

from pyomo_bundle.plugin.options.resolve import FIELDS, Options
from pyomo_bundle.plugin.pyomo_versions import AutoUpdateConfig, BranchAndBoundConfig

_AUTO = ("max_submodels", "bundle_size")


class BundleConfig(BranchAndBoundConfig):
    """Holds values only: they are validated when a solve starts, with all other options."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        defaults = Options()
        for name, option in FIELDS.items():
            if name not in self:
                default = "auto" if name in _AUTO else getattr(defaults, name)
                self.declare(name, ConfigValue(default, description=option.metadata["doc"]))
        self.declare("auto_updates", AutoUpdateConfig())  # without effect
        # Without a domain, a ConfigDict would call a callback in place of storing it.
        for name in ("solver_options", "highs_options"):
            del self[name]
            self.declare(name, ConfigDict(implicit=True, implicit_domain=ConfigValue()))


def config_of(options: Options) -> BundleConfig:
    config = BundleConfig()
    for name in FIELDS:
        if (value := getattr(options, name)) is not None:
            config[name] = value
    return config
