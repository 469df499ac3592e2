"""The paper's ReLU network, from the core. Stored models name it by this path."""

from erd3ro_core.regressors import Layers, ReluNetwork, forward

__all__ = ["Layers", "ReluNetwork", "forward"]
