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
