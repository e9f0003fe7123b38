# Makes survey.json: a stratified cluster sample, and what R's survey package finds in it.
# Run from this directory: Rscript survey.R
suppressMessages({library(survey); library(jsonlite)})
set.seed(20)
units <- c(2, 2, 3, 3, 4, 4, 5, 5, 6, 6)
d <- data.frame(stratum = rep(seq_along(units), units), psu = sequence(units))
d$shift <- rnorm(nrow(d), sd = 0.5)
d <- d[rep(seq_len(nrow(d)), sample(15:35, nrow(d), TRUE)), ]
n <- nrow(d)
d$x <- round(rnorm(n, sd = 1.5), 1)
d$female <- rbinom(n, 1, 0.5)
d$y <- rbinom(n, 1, 0.12 + 0.72 * plogis(2 * d$x + 0.6 * d$female + 2 * d$shift))
d$w <- round(exp(rnorm(n, 4, 0.4)) * (1 + d$stratum / 5) * ifelse(d$y == 1, 0.7, 1))
# The subgroup misses some units altogether, leaves one stratum a single unit, and lacks another.
d$older <- as.integer(runif(n) < 0.7 & d$psu != 2 & d$stratum != 4)
d$shift <- NULL
whole <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
tight <- glm.control(epsilon = 1e-14, maxit = 100)

plain <- function(design, link = "logit") {
  fit <- svyglm(y ~ x + female, design, family = quasibinomial(link), control = tight)
  terms <- regTermTest(fit, ~ x + female)
  list(params = unname(coef(fit)), cov = unname(vcov(fit)), df = fit$df.residual,
       pvalues = unname(coef(summary(fit))[, 4]), conf_int = unname(confint(fit)),
       f = terms$Ftest[1], f_pvalue = terms$p[1])
}

# With asymptotes: Fisher scoring here, and the variance of the scores' total by svytotal.
compound <- function(design) {
  v <- design$variables
  w <- weights(design)
  X <- cbind(1, v$x, v$female)
  b <- c(0, 2, 0.5, -2, 1.5)
  for (i in 1:500) {
    t <- plogis(drop(X %*% b[1:3])); lo <- plogis(b[4]); up <- plogis(b[5])
    p <- lo + (up - lo) * t
    G <- cbind(X * (up - lo) * t * (1 - t), (1 - t) * lo * (1 - lo), t * up * (1 - up))
    information <- crossprod(G * sqrt(w / (p * (1 - p))))
    scores <- G * (v$y - p) / (p * (1 - p))
    b <- b + 0.5 * solve(information, colSums(scores * w))
  }
  bread <- solve(information)
  list(params = b, cov = bread %*% vcov(svytotal(scores, design)) %*% bread,
       df = degf(design) - 4)
}

# Rao and Scott's likelihood-ratio interval for one coefficient, by refitting with an offset.
profile <- function(design) {
  fit <- svyglm(y ~ x + female, design, family = quasibinomial, control = tight)
  v <- design$variables
  share <- weights(design) / mean(weights(design))
  full <- glm(y ~ x + female, quasibinomial, v, weights = share, control = tight)
  effect <- vcov(fit)[2, 2] / summary(full)$cov.unscaled[2, 2]
  excess <- function(b) {
    held <- glm.fit(cbind(1, v$female), v$y, share, offset = b * v$x, family = quasibinomial(),
                    start = c(0, 0), control = tight)
    held$deviance - full$deviance - effect * qf(0.95, 1, fit$df.residual)
  }
  b <- coef(fit)[[2]]
  c(uniroot(excess, c(b - 0.4, b), tol = 1e-10)$root, uniroot(excess, c(b, b + 0.4), tol = 1e-10)$root)
}

older <- subset(whole, older == 1)
out <- list(
  data = as.list(d),
  whole = plain(whole), older = plain(older), probit = plain(whole, "probit"),
  no_strata = plain(svydesign(~interaction(stratum, psu), weights = ~w, data = d)),
  no_units = plain(svydesign(~1, strata = ~stratum, weights = ~w, data = d)),
  only_weights = plain(svydesign(~1, weights = ~w, data = d)),
  compound = compound(whole), compound_older = compound(older), profile_x = profile(whole)
)
write_json(out, "survey.json", digits = 12, auto_unbox = TRUE)
