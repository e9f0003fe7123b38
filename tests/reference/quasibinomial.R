# Makes quasibinomial.json: deguelin (Morgan 1992, as in R's drc) under glm's quasibinomial.
# Run from this directory: Rscript quasibinomial.R
library(jsonlite)
d <- data.frame(x = c(0.71, 1, 1.31, 1.48, 1.61, 1.7),
                r = c(16, 18, 34, 47, 47, 48), n = c(49, 48, 48, 49, 50, 48))
tight <- glm.control(epsilon = 1e-14, maxit = 100)
one <- function(link) {
  fit <- glm(cbind(r, n - r) ~ x, quasibinomial(link), d, control = tight)
  larger <- update(fit, . ~ . + I(x^2))
  scale <- summary(fit)$dispersion
  excess <- function(b) {
    held <- glm(cbind(r, n - r) ~ offset(b * x), binomial(link), d, control = tight)
    (deviance(held) - deviance(fit)) / scale - qf(0.95, 1, 4)
  }
  b <- coef(fit)[[2]]
  list(params = unname(coef(fit)), cov = unname(vcov(fit)), scale = scale,
       deviance_scale = deviance(fit) / 4, pvalues = unname(coef(summary(fit))[, 4]),
       square_pvalue = anova(fit, larger, test = "F")[2, "Pr(>F)"],
       profile_x = c(uniroot(excess, c(0, b), tol = 1e-10)$root,
                     uniroot(excess, c(b, 2 * b), tol = 1e-10)$root))
}
write_json(list(data = as.list(d), logit = one("logit"), probit = one("probit")),
           "quasibinomial.json", digits = 12, auto_unbox = TRUE)
