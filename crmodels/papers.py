"""The sources that a report cites."""

KING = (
    "King, McClintock, Kidney and Borchers (2016). Capture-recapture abundance estimation using a "
    "semi-complete data likelihood approach. Annals of Applied Statistics 10: 264-285."
)
ROYLE = "Royle, Converse and Link. Data augmentation for hierarchical capture-recapture models."
HOOTEN = (
    "Hooten, Schwob, Johnson and Ivan. Bayesian capture-recapture models that facilitate recursive "
    "computing."
)
COUNT_PRIOR = "N prior data augmentation (a note on count priors for N)."
LEBRETON = (
    "Lebreton, Burnham, Clobert and Anderson (1992). Modeling survival and testing biological "
    "hypotheses using marked animals. Ecological Monographs 62: 67-118."
)
BROWNIE = (
    "Brownie, Hines, Nichols, Pollock and Hestbeck (1993). Capture-recapture studies for multiple "
    "strata including non-Markovian transitions. Biometrics 49: 1173-1187."
)
KENDALL = (
    "Kendall, Nichols and Hines (1997). Estimating temporary emigration using capture-recapture "
    "data with Pollock's robust design. Ecology 78: 563-578."
)
PLEDGER = (
    "Pledger, Pollock and Norris (2003). Open capture-recapture models with heterogeneity: I. "
    "Cormack-Jolly-Seber model. Biometrics 59: 786-794."
)
SCHWARZ = (
    "Schwarz and Arnason (1996). A general methodology for the analysis of capture-recapture "
    "experiments in open populations. Biometrics 52: 860-873."
)
PRADEL = (
    "Pradel (1996). Utilization of capture-mark-recapture for the study of recruitment and "
    "population growth rate. Biometrics 52: 703-709."
)
CHANDLER = (
    "Chandler and Royle (2013). Spatially explicit models for inference about density in unmarked "
    "or partially marked populations. Annals of Applied Statistics 7: 936-954."
)
SOLLMANN = (
    "Sollmann, Gardner, Parsons, Stocking, McClintock, Simons, Pollock and O'Connell (2013). A "
    "spatial mark-resight model augmented with telemetry data. Ecology 94: 553-559."
)
WHITTINGTON = (
    "Whittington, Hebblewhite and Chandler (2018). Generalized spatial mark-resight models with an "
    "application to grizzly bears. Journal of Applied Ecology 55: 157-168."
)
JIMENEZ = (
    "Jiménez, Augustine, Linden, Chandler and Royle (2021). Spatial capture-recapture with random "
    "thinning for unidentified encounters. Ecology and Evolution 11: 1187-1198."
)
FIENBERG = (
    "Fienberg (1972). The multiple recapture census for closed populations and incomplete 2^k "
    "contingency tables. Biometrika 59: 591-603."
)
MADIGAN = (
    "Madigan and York (1997). Bayesian methods for estimation of the size of a closed population. "
    "Biometrika 84: 19-31."
)
MANRIQUE_VALLIER = (
    "Manrique-Vallier (2016). Bayesian population size estimation using Dirichlet process "
    "mixtures. Biometrics 72: 1246-1254."
)
SCHNABEL = (
    "Schnabel (1938). The estimation of the total fish population of a lake. American Mathematical "
    "Monthly 45: 348-352."
)
ZIPPIN = (
    "Zippin (1956). An evaluation of the removal method of estimating animal populations. "
    "Biometrics 12: 163-189."
)
