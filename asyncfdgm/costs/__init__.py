"""What a node minimises: costs, constraints, their oracle, and the optimum of a sum of costs."""

from asyncfdgm.costs.central import optimum
from asyncfdgm.costs.constraints import Ball, Box, Constraint, Halfspace
from asyncfdgm.costs.cost import Cost, Solution
from asyncfdgm.costs.custom import Custom
from asyncfdgm.costs.cvxpy_cost import CvxpyCost
from asyncfdgm.costs.losses import Huber, Logistic, Squared
from asyncfdgm.costs.paper import paper_costs
from asyncfdgm.costs.quadratic import Quadratic
from asyncfdgm.costs.softmax import Softmax

__all__ = [
    "Ball",
    "Box",
    "Constraint",
    "Cost",
    "Custom",
    "CvxpyCost",
    "Halfspace",
    "Huber",
    "Logistic",
    "Quadratic",
    "Softmax",
    "Solution",
    "Squared",
    "optimum",
    "paper_costs",
]
