"""Models of individual covariates, which are unknown for every animal that was not seen.

King et al. (2016), example 1: the covariates have a distribution in the population, and the unseen
animals' values (and seen animals' missing ones) are integrated out. The joint distribution is a
product of one regression for each covariate, on the stratum and on other covariates.
"""
