"""What a plugin may use besides the names in `heatinv` itself."""

from heatinv.errors import ComputationError, InputError, suggest
from heatinv.parallel import Ranks

__all__ = ["ComputationError", "InputError", "Ranks", "suggest"]
