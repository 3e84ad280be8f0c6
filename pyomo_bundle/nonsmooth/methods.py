"""The methods by their public names."""

from pyomo_bundle.nonsmooth.chebyshev import Chebyshev
from pyomo_bundle.nonsmooth.kelley import Kelley
from pyomo_bundle.nonsmooth.level import Level
from pyomo_bundle.nonsmooth.method import Method
from pyomo_bundle.nonsmooth.proximal import ProximalBundle
from pyomo_bundle.nonsmooth.proximal_chebyshev import ProximalChebyshev
from pyomo_bundle.nonsmooth.subgradient import Subgradient
from pyomo_bundle.nonsmooth.trust_region import TrustRegion

METHODS: dict[str, type[Method]] = {
    "proximal": ProximalBundle,
    "level": Level,
    "proximal_chebyshev": ProximalChebyshev,
    "chebyshev": Chebyshev,
    "trust_region": TrustRegion,
    "kelley": Kelley,
    "subgradient": Subgradient,
}
SCALINGS = "diagonal", "low_rank", "none"
