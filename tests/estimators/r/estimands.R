# Writes estimands.csv from data.csv, for test_estimands.py. Run it in this folder with estimatr and quantreg.
library(estimatr)
library(quantreg)

# test_estimands.py makes the same columns.
d <- read.csv("data.csv")
i <- seq_len(nrow(d))
d$w <- 1 + i %% 7
d$g <- as.integer(i %% 3 == 0)
d$z <- as.integer(i %% 5 < 2)
for (z in c("z", "z_equal")) d[[paste0("took_", z)]] <- as.integer(sin(3 * i) + d[[z]] > 0.5)

row <- function(name, fit, term = 2) {
  data.frame(name = name, estimate = fit$coefficients[[term]], std_error = fit$std.error[[term]])
}
members <- d[d$g == 1, ]
by_quantile <- rq(y ~ z, tau = 0.33, data = d)

values <- rbind(
  row("compliers", iv_robust(y ~ took_z | z, data = d)),
  row("first stage", lm_robust(took_z ~ z, data = d)),
  row("compliers, clusters", iv_robust(y ~ took_z_equal | z_equal, data = d, clusters = equal_village)),
  row("ratio metric", lm_robust(I(y / w) ~ z, weights = w, data = d)),
  row("weights", lm_robust(y ~ z, weights = w, data = d)),
  row("weights, three arms", lm_robust(y ~ factor(z_three), weights = w, data = d), 3),
  row("subgroup", difference_in_means(y ~ z, data = members), 1),
  row("subgroup, Lin", lm_lin(y ~ z, ~ x1 + x2, data = members)),
  row("subgroup, blocks", difference_in_means(y ~ z_block, blocks = block, data = d[d$block > 2, ]), 1),
  row("gap", lm_robust(y ~ z * g, data = d), 4),
  data.frame(name = "quantile", estimate = coef(by_quantile)[[2]], std_error = NA)
)
write.csv(values, "estimands.csv", row.names = FALSE)
