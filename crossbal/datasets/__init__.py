"""Real studies, and the paper's simulated settings."""

from crossbal.datasets.nhanes import NHANES_DICTIONARIES, nhanes_binge
from crossbal.datasets.simulation import SETTINGS, Simulation, health_survey, simulate
from crossbal.datasets.textbook import (
    lalonde,
    minimum_wage,
    nhefs,
    pension_plans,
    rotterdam,
    union_wages,
)

__all__ = [
    "NHANES_DICTIONARIES",
    "SETTINGS",
    "Simulation",
    "health_survey",
    "lalonde",
    "minimum_wage",
    "nhanes_binge",
    "nhefs",
    "pension_plans",
    "rotterdam",
    "simulate",
    "union_wages",
]
