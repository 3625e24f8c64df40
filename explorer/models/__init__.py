"""Ready-made families of materials: their parameters, ranges and scan axis."""

from explorer.models.chains import Chains
from explorer.models.hofstadter import Hofstadter
from explorer.models.model import Model
from explorer.models.twisted_graphene import TwistedGraphene

# The models that the dashboard, the command and saved sweeps know by name.
SWEEPABLE: dict[str, type[Model]] = {model.__name__: model for model in (Chains, Hofstadter, TwistedGraphene)}
