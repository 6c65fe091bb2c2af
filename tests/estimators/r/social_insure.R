# Writes social_insure.csv, for test_real_trial.py. Run it in this folder, with the path of Cai_2015.csv as its argument.
# That file comes with the Python package causaldata. The data are those of Cai, de Janvry and Sadoulet (2015),
# "Social networks and the decision to insure".
library(estimatr)

d <- read.csv(commandArgs(trailingOnly = TRUE)[1])
covariates <- c("age", "agpop", "ricearea_2010", "male", "literacy")
x <- as.matrix(d[covariates])
blanks <- is.na(x) + 0
colnames(blanks) <- paste0(covariates, "_blank")
x[is.na(x)] <- colMeans(x, na.rm = TRUE)[col(x)[is.na(x)]]
filled <- cbind(d[c("address", "village", "default", "takeup_survey", "risk_averse")], x, blanks)

row <- function(name, outcome, fit) {
  data.frame(name, outcome, estimate = fit$coefficients[["default"]], std_error = fit$std.error[["default"]], df = fit$df[["default"]])
}
of_outcome <- function(outcome) {
  plain <- reformulate("default", outcome)
  has_both_arms <- ave(filled$default, filled$village, FUN = var) > 0
  both <- filled[has_both_arms %in% TRUE, ]
  # People weighted by the inverse of their cluster's chance of its arm, within its administrative village.
  clusters <- unique(both[c("address", "village", "default")])
  share <- tapply(clusters$default, clusters$village, mean)[both$village]
  both$weight <- as.vector(1 / ifelse(both$default == 1, share, 1 - share))
  rbind(
    row("unadjusted", outcome, lm_robust(plain, filled, clusters = address)),
    row("filled", outcome, lm_lin(plain, reformulate(covariates), filled, clusters = address)),
    row("flagged", outcome, lm_lin(plain, reformulate(c(covariates, colnames(blanks))), filled, clusters = address)),
    row("in strata", outcome, lm_robust(plain, both, weights = weight, clusters = address))
  )
}
write.csv(rbind(of_outcome("takeup_survey"), of_outcome("risk_averse")), "social_insure.csv", row.names = FALSE)
