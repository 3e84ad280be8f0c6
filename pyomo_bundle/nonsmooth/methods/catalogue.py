"""The methods by their public names."""

from pyomo_bundle.nonsmooth.methods.chebyshev import Chebyshev
from pyomo_bundle.nonsmooth.methods.kelley import Kelley
from pyomo_bundle.nonsmooth.methods.level import Level
from pyomo_bundle.nonsmooth.methods.method import Method
from pyomo_bundle.nonsmooth.methods.proximal import ProximalBundle
from pyomo_bundle.nonsmooth.methods.proximal_chebyshev import ProximalChebyshev
from pyomo_bundle.nonsmooth.methods.subgradient import Subgradient
from pyomo_bundle.nonsmooth.methods.trust_region import TrustRegion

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
