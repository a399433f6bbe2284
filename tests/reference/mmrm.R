# Writes mmrm.csv, which is simulated, and mmrm.json. Run it in this folder.
suppressMessages({library(nlme); library(lmerTest)})

set.seed(17)
n <- 54
weeks <- c(1, 2, 4, 8)
people <- data.frame(id = 1:n, arm = c("a", "b", "c"), base = round(rnorm(n, 20, 5), 1),
                     site = sample(c("p", "q", "r"), n, TRUE))
shape <- 0.3 + 0.7 * 0.6^abs(outer(1:4, 1:4, "-"))
noise <- matrix(rnorm(4 * n), n) %*% chol(shape) %*% diag(2:5)
y <- round(noise + 0.5 * people$base - outer(match(people$arm, c("a", "b", "c")), 1:4) / 2, 2)
last <- pmin(1 + rgeom(n, 0.15), 4)
y[col(y) > last | (col(y) < last & runif(4 * n) < 0.08)] <- NA
long <- data.frame(people[row(y), ], week = weeks[col(y)], y = c(y), dose = round(rnorm(4 * n), 2))
long <- long[order(long$id, long$week), ]
# nlme holds a single band below 0.5, so that structure has its own outcome.
long$swing <- round(c(stats::filter(rnorm(4 * n), c(1, 0.4), circular = TRUE)) + 0 * long$y, 2)
write.csv(long, "mmrm.csv", row.names = FALSE, na = "")
long <- within(long, {visit <- factor(week); place <- as.integer(visit)})
seen <- long[!is.na(long$y), ]

model <- y ~ 0 + visit + visit:arm + visit:base + visit:site
tight <- glsControl(tolerance = 1e-10, msMaxIter = 500, apVar = FALSE)
own <- varIdent(form = ~ 1 | visit)
free <- corSymm(form = ~ place | id)
# At each visit: b - a, c - a, and the arms' means over all subjects.
effects <- function(fit, beta, formula = model) {
  rows <- do.call(rbind, lapply(weeks, function(w) {
    design <- function(a) model.matrix(formula[-2], transform(long, arm = factor(a, c("a", "b", "c"))))
    means <- t(sapply(c("a", "b", "c"), function(a) colMeans(design(a)[long$week == w, ])))
    rbind(means[2, ] - means[1, ], means[3, ] - means[1, ], means)
  }))
  list(estimate = c(rows %*% beta), log_likelihood = c(logLik(fit)), rows = rows,
       std_error = unname(sqrt(diag(rows %*% as.matrix(vcov(fit)) %*% t(rows)))))
}
by_gls <- function(correlation, weights = own, formula = model) {
  fit <- do.call(gls, list(formula, seen, correlation, weights, control = tight))
  effects(fit, coef(fit), formula)[-3]
}
mixed <- lme(model, seen, ~ 1 | id, corCAR1(form = ~ week | id), control = lmeControl(msTol = 1e-12))
intercepts <- lmer(update(model, ~ . + (1 | id)), seen)
satterthwaite <- effects(intercepts, fixef(intercepts))
satterthwaite$df <- contest(intercepts, satterthwaite$rows, joint = FALSE)$df
satterthwaite$joint <- unlist(contest(intercepts, satterthwaite$rows[16:17, ])[c("F value", "DenDF")])

# Conditional means with the arm "a" as the reference, by the textbook's formula.
analyse <- function(ids) {
  fit <- gls(model, seen[seen$id %in% ids, ], free, own, control = tight)
  whole <- names(which(table(seen$id[seen$id %in% ids]) == 4))[1]
  S <- unclass(getVarCov(fit, individual = whole))
  mean_in <- function(arms) {
    rows <- transform(long, arm = factor(arms, c("a", "b", "c")))
    matrix(model.matrix(model[-2], rows) %*% coef(fit), ncol = 4, byrow = TRUE)
  }
  A <- mean_in(long$arm); R <- mean_in("a")
  sapply(c("MAR", "J2R", "CR", "CIR", "LMCF"), function(strategy) {
    done <- sapply(ids, function(i) {
      o <- !is.na(y[i, ]); t <- last[i]; later <- 1:4 > t
      if (t == 4) return(y[i, 4])
      mu <- switch(strategy, MAR = A[i, ], CR = R[i, ], J2R = ifelse(later, R[i, ], A[i, ]),
                   CIR = ifelse(later, A[i, t] + R[i, ] - R[i, t], A[i, ]),
                   LMCF = ifelse(later, A[i, t], A[i, ]))
      mu[4] + S[4, o] %*% solve(S[o, o], y[i, o] - mu[o])
    })
    ancova <- lm(done ~ arm + base + site, people[ids, ])
    unname(c(coef(ancova)[2:3], mean(predict(ancova, transform(people[ids, ], arm = "a")))))
  })
}
whole <- analyse(1:n)
each <- sapply(1:n, function(i) analyse((1:n)[-i]), simplify = "array")
errors <- apply(each, 1:2, function(x) sqrt((n - 1) * mean((x - mean(x))^2)))

jsonlite::write_json(list(
  unstructured = by_gls(free),
  cs = by_gls(corCompSymm(form = ~ place | id)),
  ar1 = by_gls(corCAR1(form = ~ week | id)),
  banded = by_gls(corARMA(form = ~ place | id, q = 1), formula = update(model, swing ~ .)),
  toeplitz = by_gls(corARMA(form = ~ place | id, p = 3)),
  varying = by_gls(free, formula = update(model, ~ . + visit:dose)),
  `cs+ar1` = effects(mixed, fixef(mixed))[-3],
  satterthwaite = satterthwaite[-3],
  conditional = list(estimate = as.list(data.frame(whole)), std_error = as.list(data.frame(errors)))
), "mmrm.json", digits = 8, auto_unbox = TRUE)
