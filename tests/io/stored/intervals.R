# Makes intervals.RData: one study as two sessions, and as one with an interval after each occasion.
capthist <- function(cells, ids) {
  y <- array(cells, c(length(ids), length(cells) / length(ids), 1), list(ids, NULL, NULL))
  structure(y, class = "capthist")
}
sessions <- structure(
  list(wet = capthist(c(1, 0, 0, 1), c("a", "b")), dry = capthist(c(0, 1), "a")),
  class = c("capthist", "list"), intervals = 0.25
)
joined <- structure(capthist(c(1, 0, 0, 1, 0, 0, 1, 0), c("a", "b")), intervals = c(0, 0.25, 0))
save(sessions, joined, file = "intervals.RData")
