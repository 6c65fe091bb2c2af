# Writes data.csv and values.csv, for test_any_design.py. Run it in this folder with estimatr and clubSandwich.
library(estimatr)
library(clubSandwich)

set.seed(1)
n <- 120
d <- data.frame(x1 = round(rnorm(n), 3), x2 = round(rexp(n), 3), block = rep(1:4, c(20, 24, 36, 40)), pair = rep(1:60, each = 2))
d$village <- sort(c(1:30, sample(30, n - 30, replace = TRUE)))
d$equal_village <- rep(1:30, each = 4)
d$z_block <- unlist(Map(function(size, treated) sample(size) <= treated, c(20, 24, 36, 40), c(5, 12, 24, 10))) + 0
d$z_pair <- as.vector(replicate(60, sample(0:1)))
d$z_three <- sample(rep(0:2, c(50, 40, 30)))
by_village <- sample(rep(0:1, c(18, 12)))
d$z_village <- by_village[d$village]
d$z_equal <- by_village[d$equal_village]
d$y <- round(d$x1 + d$x2^2 / 2 + d$block + rnorm(30)[d$village] + rnorm(n), 3)
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)

row <- function(name, fit, term = 1, df = NA) {
  data.frame(name = name, estimate = fit$coefficients[[term]], std_error = fit$std.error[[term]], df = df)
}
three <- lm_lin(y ~ factor(z_three), ~ x1 + x2, data = d)

# Su and Ding's regression on the clusters' totals, scaled by the mean size.
centred <- transform(d, x1 = x1 - mean(x1), x2 = x2 - mean(x2), size = 1)
totals <- aggregate(cbind(y, x1, x2, size) ~ village, centred, function(values) sum(values) / (n / 30))
totals$z <- by_village

# Fogarty's regression of the pairs' differences on their differences and their centred means.
one <- centred[d$z_pair == 1, ]
other <- centred[d$z_pair == 0, ]
pairs <- data.frame(y = one$y - other$y, d1 = one$x1 - other$x1, d2 = one$x2 - other$x2, m1 = one$x1 + other$x1, m2 = one$x2 + other$x2)
paired <- lm(y ~ ., pairs)
paired_df <- coef_test(paired, vcov = "CR2", cluster = 1:60)$df_Satt[1]
cr2 <- coef_test(lm(y ~ z_equal, d), vcov = "CR2", cluster = d$equal_village)

values <- rbind(
  row("blocks", difference_in_means(y ~ z_block, blocks = block, data = d)),
  row("pairs", difference_in_means(y ~ z_pair, blocks = pair, data = d), df = 59),
  row("three arms", lm_robust(y ~ factor(z_three), data = d), 3),
  row("three arms, Lin", three, 3),
  row("clusters, Lin", lm_lin(y ~ z, ~ x1 + x2 + size, data = totals), 2),
  row("pairs, Lin", lm_robust(y ~ d1 + d2 + m1 + m2, data = pairs), df = paired_df),
  data.frame(name = "equal clusters", estimate = cr2$beta[2], std_error = cr2$SE[2], df = NA),
  transform(row("clusters", difference_in_means(y ~ z_village, clusters = village, data = d)), name = "clusters")
)
write.csv(values, "values.csv", row.names = FALSE)
