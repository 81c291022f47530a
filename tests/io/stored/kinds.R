# Writes kinds.RData: invented values in the R types that the readers know. Needs bit64, sf and sp.
Sys.setenv(TZ = "Asia/Kuala_Lumpur")
when <- c("2024-03-02 05:30:00", "2024-03-02 21:00:00", "2024-03-03 06:00:00")
local_times <- data.frame(id = c("a", "a", "b"), date = as.POSIXct(when))
zoned_times <- data.frame(id = c("a", "a", "b"), date = as.POSIXct(when, tz = "America/Lima"))
weighed <- data.frame(ch = c("10", "01", "10"), when = as.POSIXct(when))
list_times <- data.frame(id = c("a", "a", "b"))
list_times$date <- as.POSIXlt(when)
tags <- data.frame(id = bit64::as.integer64(c("985121012345678901", "985121012345678901", NA, "7")),
                   occasion = c(1, 2, 2, 2))
by_group <- data.frame(ch = c("011", "101"))
by_group$freq <- cbind(f = c(1, 2), m = c(0, -4))
by_group$size <- scale(c(3, 5))
histories <- c(x = "011", y = "100")
named <- matrix(c(TRUE, FALSE, TRUE, TRUE), 2, dimnames = list(c("k1", "k2"), NULL))
tabled <- table(c("a", "a", "b", "b"), c("1", "10", "2", "4"), c("A", "C", "C", "B"))
tabled_traps <- data.frame(trap = c("C", "B", "A"), x = c(0, 50, 100), y = 0)
misnamed_traps <- transform(tabled_traps, trap = c("c", "B", "A"))

capthist <- function(markocc = NULL) {
  traps <- structure(data.frame(x = c(0, 50), y = 0), class = c("traps", "data.frame"),
                     detector = "proximity", markocc = markocc)
  structure(array(c(1, 0, 0, 1, 0, 0, 1, 0), c(2, 2, 2)), class = "capthist", traps = traps)
}
resighted <- capthist(c(1, 0))
all_marking <- capthist(c(1, 1))
two_sessions <- structure(list(a = capthist(), b = capthist()), class = c("capthist", "list"))

square <- function(left, side) cbind(left + c(0, side, side, 0, 0), left + c(0, 0, side, side, 0))
land_sf <- sf::st_sf(cover = c("wood", "open"), geometry = sf::st_sfc(
  sf::st_polygon(list(square(0, 100), square(40, 20))),
  sf::st_multipolygon(list(list(square(200, 10)), list(square(300, 10))))))
land_sp <- sf::as_Spatial(land_sf)
land_rings <- rbind(square(0, 100), NA, square(40, 20), NA, square(200, 10), NA, square(300, 10))
colnames(land_rings) <- c("x", "y")
save(list = setdiff(ls(), c("when", "square", "capthist")), file = "kinds.RData")
