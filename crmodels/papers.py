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
