"""PyMC step methods for N, z and the animals' effects.

`pm.sample` picks them for a builder's model by itself. Options go under a step's `name`, as in
``pm.sample(add_subtract={"proposal": "batch"})``.
"""

from pymc.step_methods import STEP_METHODS

from crmodels.distributions import Membership
from crmodels.steps.add_subtract import AddSubtract
from crmodels.steps.collapsed import CollapsedMove
from crmodels.steps.gibbs import AbundanceGibbs, EffectsGibbs, MembershipGibbs
from crmodels.steps.own_chain import OwnChain
from crmodels.steps.sweep import JointSweep, Sweep

# Of equally competent steps PyMC takes the first, and its own claim Bernoulli variables too.
STEP_METHODS[:0] = [AddSubtract, AbundanceGibbs, EffectsGibbs, MembershipGibbs, JointSweep]
STEP_METHODS.insert(0, OwnChain)

__all__ = [
    "AbundanceGibbs",
    "AddSubtract",
    "CollapsedMove",
    "EffectsGibbs",
    "JointSweep",
    "Membership",
    "MembershipGibbs",
    "OwnChain",
    "Sweep",
]
