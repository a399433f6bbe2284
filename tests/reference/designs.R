# Writes designs.csv, which is simulated, and designs.json. Run it in this folder.
suppressMessages({
  library(survey); library(mitools); library(MASS); library(clubSandwich)
  library(lmerTest); library(mitml)
})

set.seed(16)
sizes <- sample(4:20, 24, replace = TRUE)
school <- rep(1:24, sizes)
n <- length(school)
m <- 3
data <- data.frame(school, stratum = (school - 1) %/% 4, psu = (school - 1) %% 4,
                   class = sample(1:3, n, TRUE), rater = sample(1:9, n, TRUE),
                   w = round(exp(rnorm(n, 3, 0.6)), 1), z = round(rnorm(24), 2)[school],
                   x = round(rnorm(n), 2), g = sample(c("a", "b"), n, TRUE))
class <- 3 * school + data$class
linear <- with(data, 0.5 * x + 0.4 * z + rnorm(24, 0, 0.8)[school] + rnorm(24, 0, 0.6)[school] * x +
                 rnorm(80, 0, 0.6)[class] + rnorm(9, 0, 0.5)[rater])
data <- within(data, {
  y <- round(linear + rnorm(n), 2)
  ill <- rbinom(n, 1, plogis(linear))
  count <- rpois(n, exp(linear / 2 + 0.5))
  grade <- findInterval(linear + rlogis(n), c(-1, 1))
  time <- ceiling(5 * rexp(n, exp(linear / 2)))
})
# Stand-ins for imputations: only the analysis is under test.
gaps <- runif(n) < 0.25
sets <- lapply(1:m, function(i) within(data, x[gaps] <- round(x[gaps] + rnorm(sum(gaps), 0, 0.7), 2)))
long <- do.call(rbind, c(list(within(data, x[gaps] <- NA)), sets))
write.csv(cbind(.imp = rep(0:m, each = n), .id = 1:n, long), "designs.csv",
          row.names = FALSE, na = "", quote = FALSE)

survey <- function(analysis, ids = ~psu, strata = ~stratum, rows = function(d) TRUE) {
  designs <- lapply(sets, function(d) {
    svydesign(ids = ids, strata = strata, weights = ~w, data = d, nest = TRUE)[rep_len(rows(d), n), ]
  })
  pooled <- MIcombine(lapply(designs, analysis))
  list(estimate = unname(coef(pooled)), std_error = unname(sqrt(diag(vcov(pooled)))),
       dfcom = min(sapply(designs, degf)))
}
exact <- glm.control(1e-14, 100)
general <- function(formula, family) function(d) svyglm(formula, d, family = family, control = exact)
line <- general(y ~ x + z, gaussian())
domain <- function(d) d$x > 1.2
surveys <- list(
  linear = survey(line),
  weights_only = survey(line, ~1, NULL),
  no_clusters = survey(line, ~1),
  no_strata = survey(line, ~school, NULL),
  domain = survey(line, rows = domain),
  binomial = survey(general(ill ~ x + g, quasibinomial())),
  probit = survey(general(ill ~ x + g, quasibinomial("probit"))),
  poisson = survey(general(count ~ x + offset(log(time)), quasipoisson())),
  gamma = survey(general(time ~ x, Gamma("log"))),
  negative_binomial = survey(function(d) {
    theta <- glm.nb(count ~ x, d$variables, weights = w / mean(w), control = glm.control(1e-12, 100))$theta
    svyglm(count ~ x, d, family = negative.binomial(theta), control = exact)
  }),
  cox = survey(function(d) svycoxph(Surv(time, ill) ~ x + z + strata(g), design = d, control = coxph.control(1e-11))),
  breslow = survey(function(d) svycoxph(Surv(time, ill) ~ x + z, design = d, method = "breslow", control = coxph.control(1e-11))),
  ordinal = survey(function(d) {
    svyolr(factor(grade) ~ x + z, d, control = list(reltol = 1e-16, ndeps = rep(1e-5, 4)))
  }),
  # This model is saturated, so its coefficients are functions of totals.
  multinomial = survey(function(d) {
    totals <- svytotal(~interaction(grade, x > 0), d)
    names(totals) <- c("a0", "a1", "a2", "b0", "b1", "b2")
    svycontrast(totals, list(quote(log(a1 / a0)), quote(log(b1 / b0 * a0 / a1)),
                             quote(log(a2 / a0)), quote(log(b2 / b0 * a0 / a2))))
  }),
  means = survey(function(d) svymean(~x + y, d)),
  domain_mean = survey(function(d) svymean(~y, d), rows = domain),
  proportions = survey(function(d) svymean(~factor(grade), d), rows = domain),
  fisher_z = survey(function(d) {
    moments <- svymean(~x + y + xx + yy + xy, update(d, xx = x^2, yy = y^2, xy = x * y))
    r <- quote((xy - x * y) / sqrt((xx - x^2) * (yy - y^2)))
    svycontrast(moments, list(bquote(log((1 + .(r)) / (1 - .(r))) / 2)))
  })
)
many <- lapply(sets, function(d) svydesign(~interaction(school, rater), weights = rep(1, n), data = d))
pooled <- MIcombine(lapply(many, line))
surveys$many_clusters <- list(estimate = unname(coef(pooled)), dfcom = degf(many[[1]]),
                              std_error = unname(sqrt(diag(vcov(pooled)))))

few <- function(formula) {
  found <- coef_test(lm(formula, data = sets[[1]]), "CR2", cluster = school)
  list(estimate = found$beta, std_error = found$SE, df = found$df_Satt)
}

tight <- list(rhoend = 1e-11, maxfun = 1e5)
mixed <- function(formula, family = NULL) {
  fits <- lapply(sets, function(d) {
    if (is.null(family)) return(lmer(formula, d, control = lmerControl("bobyqa", optCtrl = tight)))
    glmer(formula, d, family, control = glmerControl("bobyqa", optCtrl = tight, tolPwrss = 1e-13))
  })
  pooled <- testEstimates(fits, extra.pars = TRUE)
  found <- list(estimate = unname(pooled$estimates[, 1]), std_error = unname(pooled$estimates[, 2]),
                components = as.list(setNames(pooled$extra.pars[, 1], rownames(pooled$extra.pars))))
  if (is.null(family)) {
    found$df <- unname(apply(sapply(fits, function(fit) coef(summary(fit))[, "df"]), 1, min))
    found$sum_df <- min(sapply(fits, function(fit) contest1D(fit, rep(1, length(fixef(fit))))$df))
  }
  found
}
models <- list(
  "y ~ x + z + (1 | school)", "y ~ x * z + (1 + x | school)", "y ~ x + z + (1 + x || school)",
  "y ~ x + z + (1 | school/class)", "y ~ x + (1 + x | school) + (1 | school:class)",
  "y ~ x + z + (1 + x | school) + (1 | rater)", "w ~ x + z + (1 + x | school)",
  c("ill ~ x + z + (1 | school)", "binomial"), c("ill ~ x * z + (1 + x | school)", "binomial"),
  c("count ~ x + z + offset(log(time)) + (1 | school/class)", "poisson"),
  c("count ~ x + (1 + x | school) + (1 | rater)", "poisson")
)
fitted <- lapply(models, function(each) {
  family <- if (length(each) > 1) each[2]
  c(list(family = c(family, "gaussian")[1]), mixed(as.formula(each[1]), family))
})
jsonlite::write_json(
  list(surveys = surveys, few = list(line = few(y ~ x + z), mean = few(y ~ 1), arms = few(y ~ I(z > 0) + x)),
       mixed = setNames(fitted, sapply(models, `[`, 1))),
  "designs.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
