"""Surveys, survival, rates, instruments and modifiers, with the default on curved outcomes."""
