"""The table of people on lists, in NumPy alone: log-linear models and decomposable graphs.

A *pattern* is a whole number whose bit j says that a person is on list j. A set of lists, such as
the term of an interaction, is one too.
"""
