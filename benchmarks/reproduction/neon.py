"""The paper's neon experiment: a beam that jumps between 20 and 30 particles."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from reproduction.study import Study, panels, rms

# RMSE of eta and per cent of wrong states, from the paper's section VI-D.
_PUBLISHED = {
    "baseline": (1.0689, None),
    "oracle": (0.5147, None),
    "dt-nominal": (0.5460, None),
    "hmm": (0.5158, 0.89),
    "hmm-smooth": (0.5149, 0.21),
}


def run(study: Study) -> None:
    scores = defaultdict(list)
    figure, axes = panels(1, 1, 2.4)
    for number, frame in enumerate(study.frames("neon")):
        stretch = np.s_[frame.lam.size // 2 : frame.lam.size // 2 + 4000]
        if number == 0:
            axes.plot(frame.lam.ravel()[stretch], color="0.6", label="truth")
        for name in _PUBLISHED:
            result = frame.oracle if name == "oracle" else frame.estimate(name)
            wrong = np.nan if result.lam is None else 100 * np.mean(abs(result.lam - frame.lam) > 1)
            scores[name].append((rms(result.eta - frame.eta), frame.eta_error(result.eta), wrong))
            if number == 0 and result.lam is not None:
                offset = 0.4 * len(axes.lines)
                label = f"{name} (+{offset:.1f})"
                axes.plot(result.lam.ravel()[stretch] + offset, linewidth=0.8, label=label)
    axes.set(xlabel="pixel", ylabel="λ")
    figure.legend(loc="outside right center")
    study.save(figure, "neon")
    rows = []
    for name, (their_eta, their_wrong) in _PUBLISHED.items():
        eta_rmse, eta_error, wrong = np.array(scores[name]).T
        rows.append(
            [
                name,
                f"{eta_rmse.mean():.4f}",
                f"{their_eta:.4f}",
                f"{eta_error.mean():.4f} ({eta_error.max():.4f})",
                f"{their_eta / _PUBLISHED['oracle'][0]:.4f}",
                f"{wrong.mean():.2f} % ({wrong.max():.2f} %)" if their_wrong else "",
                f"{their_wrong} %" if their_wrong else "",
            ]
        )
    study.table(
        "Neon: mean over the images (worst)",
        ["method", "RMSE(eta)", "paper", "eta error", "paper", "wrong states", "paper"],
        rows,
    )
