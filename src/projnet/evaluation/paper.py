"""The figures that Gupta et al. report, and where a run orders the methods differently."""

from itertools import permutations

from projnet.evaluation.conditions import Condition
from projnet.evaluation.results import LABELS, Results

METHODS = ("fbp", "tv", "fbpconv", "rpgd")

# Tables I and II of "CNN-Based Projected Gradient Descent for Consistent Image Reconstruction": regressed SNR, dB.
SNR = {
    Condition(views, snr_db): dict(zip(METHODS, values, strict=True))
    for views, snr_db, *values in [
        (45, None, 12.74, 24.21, 26.19, 27.02),
        (45, 70, 12.73, 24.20, 26.18, 26.94),
        (45, 45, 11.08, 22.59, 20.87, 24.16),
        (45, 40, 9.09, 21.45, 23.26, 23.73),
        (45, 35, 6.51, 20.01, 16.20, 22.59),
        (144, None, 24.19, 30.80, 32.09, 32.62),
        (144, 70, 24.15, 30.74, 32.08, 32.56),
        (144, 45, 18.85, 27.18, 22.56, 27.17),
        (144, 40, 14.96, 25.46, 28.24, 27.61),
        (144, 35, 10.76, 23.44, 18.90, 24.58),
    ]
}
_SINOGRAM_SNR = {Condition(45): {"tv": 47.0, "fbpconv": 57.0, "rpgd": 62.0}}  # from its text, which gives no others


def ordering(results: Results) -> list[str]:
    """A sentence that sums up the comparison, then one for each pair of methods that is not in the paper's order."""
    compared, differing, statements = set(), set(), []
    for key, quantity, table in [("snr", "SNR", SNR), ("sinogram_snr", "sinogram SNR", _SINOGRAM_SNR)]:
        for condition, cells in results.cells.items():
            theirs = table.get(condition, {})
            for ahead, behind in permutations([method for method in theirs if method in cells], 2):
                compared.add(condition)
                margin, lead = theirs[ahead] - theirs[behind], cells[ahead].mean(key) - cells[behind].mean(key)
                if margin > 0 and not lead > 0:
                    differing.add(condition)
                    statements.append(
                        f"{condition.label}: {LABELS[behind]} leads {LABELS[ahead]} in {quantity} by {abs(lead):.2f} "
                        f"dB; in the paper it trails by {margin:.2f} dB."
                    )
    if not compared:
        return ["The paper has no pair of these methods in these conditions to compare with."]
    methods = ", ".join(LABELS[method] for method in results.methods if method in METHODS)
    summary = f"The paper's order of {methods} holds in {len(compared - differing)} of {len(compared)} conditions"
    unknown = len(results.cells) - len(compared)
    return [summary + (f"; the paper lacks the other {unknown}." if unknown else "."), *statements]
