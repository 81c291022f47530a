# Writes sightings.RData: made-up mark-resight studies, laid out as secr's capthists are.
# Three traps mark on occasions 1 and 2, and two cameras sight on 3 to 5.
usage <- rbind(matrix(c(1, 1, 0, 0, 0), 3, 5, TRUE), matrix(c(0, 0, 1, 1, 1), 2, 5, TRUE))
places <- data.frame(x = c(0, 50, 100, 20, 80), y = c(0, 0, 0, 40, 40),
                     row.names = c("t1", "t2", "t3", "c1", "c2"))
y <- array(0, c(3, 5, 5), list(c("a", "b", "c"), NULL, NULL))
y["a", 1, 1] <- y["a", 2, 2] <- y["b", 2, 3] <- y["c", 1, 2] <- y["b", 5, 5] <- 1
y["a", 3, 4] <- 2
Tu <- Tm <- matrix(0, 5, 5)
Tu[4, 3:5] <- c(3, 0, 1)
Tu[5, 4] <- 2
Tm[5, 5] <- 1

capthist <- function(y, places, detector, markocc, usage = NULL, ...) {
  traps <- structure(places, class = c("traps", "data.frame"), detector = detector,
                     markocc = markocc, usage = usage)
  structure(y, class = "capthist", traps = traps, ...)
}
kinds <- rep(c("multi", "count"), 2:3)
marked <- function(markocc = c(1, 1, 0, 0, 0), histories = y, ...) {
  capthist(histories, places, kinds, markocc, usage, ...)
}
both <- marked(Tu = Tu, Tm = Tm, Tn = 0 * Tm, covariates = data.frame(sex = c("f", "m", "f")))
totals <- marked(Tu = 6, Tm = 1)
uncounted <- marked()
unresolved <- marked(Tu = Tu, Tn = Tm)
late <- marked(c(1, 0, 1, 0, 0), Tu = Tu)
unlooked <- marked(c(1, 1, 0, 0, -1), Tu = Tu)
stray <- marked(Tu = Tu + 1)
died <- marked(histories = replace(y, cbind(3, 1, 2), -1), Tu = Tu)
sighted <- function(animals) {
  capthist(y[animals, 3:5, 4:5, drop = FALSE], places[4:5, ], "count", c(0, 0, 0), Tu = Tu[4:5, 3:5])
}
known <- sighted(1:3)
unknown <- sighted(1:2)
sessions <- structure(list(b = both, a = marked(histories = y * (slice.index(y, 2) < 3), Tu = 2 * Tu,
                                                Tm = 0 * Tm)), class = c("capthist", "list"))

tracked <- array(0, c(3, 4, 3), list(c("a", "b", "c"), NULL, NULL))
tracked[, 1:3, 1:2] <- y[, 3:5, 4:5]
tracked[c("a", "c"), 4, 3] <- 2
collared <- capthist(tracked, rbind(places[4:5, ], notional = c(20, 40)),
                     c("count", "count", "count", "telemetry"), c(0, 0, 0, 0), Tu = Tu[4:5, 3:5],
                     telemetryxy = list(a = cbind(c(10, 35), c(20, 55)),
                                        c = data.frame(x = c(90, 60), y = c(5, -20))))

save(both, totals, uncounted, unresolved, late, unlooked, stray, died, known, unknown, sessions,
     collared, file = "sightings.RData", version = 2)
