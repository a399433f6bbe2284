"""Put a fault into each step of the sampler in turn, and check that the joint test notices."""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.report import print_header, print_row

ROOT = Path(__file__).parents[1]
TEST = "tests/inference/gibbs/test_joint_distribution.py"
MIXTURE_TEST = "tests/inference/gibbs/mixture"
CLUSTER_TEST = "tests/inference/gibbs/test_joint_clusters.py"
LOW_RANK_TEST = "tests/inference/gibbs/test_joint_low_rank.py"
# A seen total is a point, which the joint test's own draws would never meet. It has closed forms.
LIMITS_TEST = "tests/rules/test_derived.py"
# By name: the file, the right code, and the wrong code.
FAULTS = {
    "factor: shears that ignore the weights' prior": (
        "_inference/gibbs/low_rank/chain.py",
        "own @ (local * weights) / scales - gram[h]",
        "-gram[h]",
    ),
    "factor: links at even odds": (
        "_inference/gibbs/low_rank/regressions.py",
        "(log_odds[a] if present[a] else -log_odds[a])",
        "0.0",
    ),
    "factor: slides that ignore the children's prior": (
        "_inference/gibbs/low_rank/slides.py",
        "pull += precisions[child, a] * slope * weights[child, a]",
        "pull += 0.0",
    ),
    "factor: clumps that do not follow the factors": (
        "_copula/low_rank/factors.py",
        "tie[k] - dot(tie, change, k)",
        "tie[k]",
    ),
    "factor: revisits that forget the other children": (
        "_inference/gibbs/low_rank/chain.py",
        "[self.revisited[graph.parents]]] = 1.0",
        "[self.revisited[graph.parents]]] = 0.0",
    ),
    "factor: gaps of parents that do not count": (
        "_copula/low_rank/steps.py",
        "own[i] = max(own[i], theirs[i])",
        "own[i] = max(own[i], ZERO)",
    ),
    "clusters: messages that forget the carried gaps": (
        "_copula/clusters/members.py",
        "range(1 + carried[k])",
        "range(1)",
    ),
    "clusters: outer effects that hear too much": (
        "_copula/clusters/tiers.py",
        "own[k, j] - dot(links[k], links[j], count)",
        "own[k, j]",
    ),
    "clusters: an sd without its Jacobian": (
        "_inference/gibbs/clusters/learning.py",
        "prior + math.log(sd)",
        "prior + 0.7 * math.log(sd)",
    ),
    "clusters: slides that ignore the prior": (
        "_copula/clusters/slides.py",
        "dot(prior[j], mean, count) - dot(prior[j], effects, count)",
        "0.0",
    ),
    "clusters: shifts that are taken too readily": (
        "_copula/clusters/shifts.py",
        "gain > -rng.standard_exponential()",
        "gain > -4.0 * rng.standard_exponential()",
    ),
    "structure: half of the slice's depth": (
        "_inference/gibbs/covariance.py",
        "height - rng.standard_exponential(), cube[k]",
        "height - 0.5 * rng.standard_exponential(), cube[k]",
    ),
    "covariance: one degree of freedom too many": (
        "_inference/gibbs/covariance.py",
        "_wishart(rng, df + n, factor, old",
        "_wishart(rng, df + n + 1, factor, old",
    ),
    "coefficients: too little noise": (
        "_inference/gibbs/regression.py",
        "column[a] = relaxed_normal(",
        "column[a] = 0.8 * relaxed_normal(",
    ),
    "coefficients: overrelaxed about zero": (
        "_inference/gibbs/regression.py",
        "noise -= old[j, q + i] * fitted[i, a]",
        "noise -= 0.0",
    ),
    "covariance: overrelaxed on the wrong scale": (
        "_inference/gibbs/covariance.py",
        "root[k, first + j] * factor[j, i]",
        "root[k, first + j] * factor[j, i] * (i == j)",
    ),
    "shrinkage: the wrong shape": (
        "_inference/gibbs/regression.py",
        "LOCAL_SHAPE + 0.5 * p",
        "LOCAL_SHAPE + 0.6 * p",
    ),
    "interval cells: too near their mean": (
        "_copula/latents/runs.py",
        "means[k] + sd * draws[k]",
        "means[k] + sd * draws[k] * np.float32(0.8)",
    ),
    "nominal cells: the winner need not beat its rivals": (
        "_copula/latents/one_latent.py",
        "floor = max(floor, latents[k, chunk.start + i])",
        "floor = 0.0",
    ),
    "margins: too little of the Jacobian": (
        "_inference/gibbs/shapes.py",
        "target.jacobian[a] * shape[a]",
        "0.8 * target.jacobian[a] * shape[a]",
    ),
    "single gaps: overrelaxation loses variance": (
        "_copula/latents/runs.py",
        "np.float32(-0.6), np.float32(0.8)",
        "np.float32(-0.6), np.float32(0.7)",
    ),
    "shared shape: too little noise": (
        "_inference/gibbs/shapes.py",
        "total / precision + rng.standard_normal()",
        "total / precision + 0.8 * rng.standard_normal()",
    ),
    "joint gaps: their correlation is ignored": (
        "_copula/latents/joint_gaps.py",
        "rest = own[gaps[b]]",
        "rest = own[gaps[b]] * (a == b)",
    ),
    "sources: the other gaps are not integrated out": (
        "_copula/latents/source_rows.py",
        "direct - dot(row.links[a], row.links[b], ordinary)",
        "direct",
    ),
    "sources: a jump forgets its proposal's density": (
        "_copula/latents/source_gaps.py",
        "ratio + 0.5 * (new * new - old * old)",
        "ratio",
    ),
    "sources: a drawn outcome's factor counts twice": (
        "_copula/latents/source_gaps.py",
        "of_gaps + (own if lacks else 0.0)",
        "of_gaps",
    ),
    "sources: a joint step counts the residuals' prior twice": (
        "_copula/latents/source_residuals.py",
        "squares += wanted * wanted",
        "squares += row.ellipse[0, j] * row.ellipse[0, j]",
    ),
    "levels: a jump forgets the other factors": (
        "_copula/latents/source_levels.py",
        "return gain + _other_factors(given, f, row)",
        "return gain + 0.5 * _other_factors(given, f, row)",
    ),
    "levels: a jump ignores the cells that keep their values": (
        "_copula/latents/source_levels.py",
        "gain + 0.5 * (old[j] * old[j] - now * now)",
        "gain",
    ),
    "levels: a jump may change a later category": (
        "_copula/latents/source_levels.py",
        "return bool(winner == low)",
        "return True",
    ),
    "shears: the scale's power is one too high": (
        "_inference/gibbs/shears/prior.py",
        "power + kappa - 1.0",
        "power + kappa",
    ),
    "shears: open cells come back too near their end": (
        "_inference/gibbs/shears/open_cells.py",
        "shift = unit * (",
        "shift = np.float32(0.8) * unit * (",
    ),
    "limits: a follower's room is left out of the density": (
        "_copula/latents/limits.py",
        "total += math.log(width) - 2.0",
        "total += 0.0 * math.log(width) - 2.0",
    ),
    "factors: the coefficients' prior is too weak": (
        "_inference/gibbs/factors/density.py",
        "total -= 0.5 * target.prior_precision[a]",
        "total -= 0.35 * target.prior_precision[a]",
    ),
    "factors: the dispersion lacks part of its likelihood": (
        "_inference/gibbs/factors/update.py",
        "height += normaliser(target.family, y[i], dispersion)",
        "height += 0.8 * normaliser(target.family, y[i], dispersion)",
    ),
    "factors: the baseline hazard has an event too many": (
        "_inference/gibbs/factors/hazards.py",
        "rng.standard_gamma(target.events[g, k])",
        "rng.standard_gamma(target.events[g, k] + 1.0)",
    ),
    "mixture: proposals for intervals lose their weights": (
        "_copula/classes/rows.py",
        "heights[c] += fresh[c]",
        "heights[c] += 0.0 * fresh[c]",
    ),
    "mixture: proposals for sources lose their density": (
        "_copula/classes/sources.py",
        "weight += 0.5 * residual * residual - math.log(root)",
        "weight += 0.5 * residual * residual",
    ),
    "mixture: the classes' own coefficients have too little noise": (
        "_inference/gibbs/mixture/regressions.py",
        "moves[a, c] += rng.standard_normal()",
        "moves[a, c] += 0.8 * rng.standard_normal()",
    ),
    "mixture: the margins lack part of their Jacobian": (
        "_inference/gibbs/mixture/margins.py",
        "sums[s, 5] += is_seen",
        "sums[s, 5] += 0.8 * is_seen",
    ),
}


def first_failure(file, right, wrong, cases):
    """What the test says of a copy of the package with this fault; nothing if it passes."""
    with tempfile.TemporaryDirectory() as folder:
        for name in "mi_copula", "tests":
            shutil.copytree(ROOT / name, Path(folder, name), ignore=lambda *_: ["__pycache__"])
        shutil.copy(ROOT / "pyproject.toml", folder)
        path = Path(folder, "mi_copula", file)
        source = path.read_text("utf-8")
        if source.count(right) != 1:
            raise ValueError(f"{file} must hold {right!r} once")
        path.write_text(source.replace(right, wrong), "utf-8")
        test = LIMITS_TEST if file.endswith("limits.py") else TEST
        test = MIXTURE_TEST if "/classes/" in file or "/mixture/" in file else test
        test = CLUSTER_TEST if "/clusters/" in file else test
        test = LOW_RANK_TEST if "/low_rank/" in file else test
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-x",
            "--tb=line",
            "-m",
            "",
            "-k",
            cases,
            test,
        ]
        said = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    found = re.search(r"(?:AssertionError: |: assert )(.*)", said.stdout)
    if said.returncode and not found:
        raise RuntimeError(f"The test did not run:\n{said.stdout}{said.stderr}")
    return found[1] if found else ""


def main():
    """Print the table, and fail if a fault goes unnoticed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("starts", nargs="*", default=[""], help="only faults whose names start so")
    parser.add_argument("-k", default="", help="only these cases of the test, as for pytest")
    arguments = parser.parse_args()
    starts, failed = tuple(arguments.starts), False
    print_header("fault", "noticed in")
    for name in (name for name in FAULTS if name.startswith(starts)):
        found = first_failure(*FAULTS[name], arguments.k)
        failed |= not found
        print_row(name, found or "NOT NOTICED")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
