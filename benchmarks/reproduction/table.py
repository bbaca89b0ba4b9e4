"""The paper's RMSE table for the helium and electron beams, with pictures and beam traces."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes

from estimators import Estimate, bounds
from reproduction import peers
from reproduction.study import Frame, Study, panels, rms

# Table I of the paper: RMSE of eta and of lam for HIM, then for SEM.
_PUBLISHED = {
    "baseline": (1.1129, None, 9.72e-2, None),
    "fdf, tuned": (0.9817, None, 6.93e-2, None),
    "oracle": (0.4974, None, 5.54e-2, None),
    "dt-nominal": (0.5097, None, 8.87e-2, None),
    "linear-filter": (0.4985, 1.0020, 6.63e-2, 17.8849),
    "ar-map": (0.4984, 0.9416, 5.83e-2, 9.4937),
    "noncausal": (0.4979, 0.6765, 5.68e-2, 6.6761),
    "causal-tv": (0.4361, 1.0215, 5.54e-2, 11.7524),
    "noncausal-tv": (0.2298, 0.6681, 3.21e-2, 5.8292),
}
_PICTURED = ("baseline", "algotom + TV, tuned", "dt-nominal", "noncausal", "noncausal-tv")


def run(study: Study) -> None:
    figure, pictures = panels(2, len(_PICTURED) + 1, 2.1)
    traces, lines = panels(1, 2)
    for column, beam in enumerate(("him", "sem")):
        scores, details = defaultdict(list), []
        for frame in study.frames(beam):
            results = _all_methods(frame)
            for name, result in results.items():
                lam_rmse = np.nan if result.lam is None else rms(result.lam - frame.lam)
                scores[name].append(
                    (rms(result.eta - frame.eta), frame.eta_error(result.eta), lam_rmse)
                )
            if not details:
                _draw(frame, results, beam, pictures[column], lines[column])
            details.append(_details(frame, results))
        study.table(
            f"{beam.upper()}: mean over the images (worst). Eta error is RMSE over the oracle's",
            ["method", "RMSE(eta)", "paper", "eta error", "paper", "RMSE(lam)", "paper"],
            (_summary(name, np.array(found), 2 * column) for name, found in scores.items()),
        )
        study.table(
            f"{beam.upper()}: each image",
            ["", *study.names],
            ([label, *(image[label] for image in details)] for label in details[0]),
        )
    study.save(figure, "images")
    study.save(traces, "beams")


def _all_methods(frame: Frame) -> dict[str, Estimate]:
    results = {"baseline": frame.estimate("baseline"), "fdf": frame.estimate("fdf")}
    filtered = peers.closest(
        (
            frame.estimate("fdf", fdf_width=width, fdf_height=height).eta
            for width in range(4)
            for height in (0, 1, 2, 3, 5, 8, 12, 20)
        ),
        frame.eta,
    )
    destriped = peers.destripe(results["baseline"].eta, frame.eta)
    results["fdf, tuned"] = Estimate(filtered)
    results["algotom, tuned"] = Estimate(destriped)
    results["algotom + TV, tuned"] = Estimate(peers.denoise(destriped, frame.eta))
    results["oracle"] = frame.oracle
    for method in ("dt-nominal", "linear-filter", "ar-map", "causal-tv"):
        results[method] = frame.estimate(method)
    for method in ("noncausal", "noncausal-tv"):
        results[method] = frame.estimate(method, dose=None)
    results["noncausal-tv, debias off"] = frame.estimate("noncausal-tv", dose=None, debias=False)
    return results


def _summary(name: str, scores: np.ndarray, first: int) -> list[str]:
    eta_rmse, eta_error, lam_rmse = scores.T
    their_eta, their_lam = _PUBLISHED.get(name, (None,) * 4)[first : first + 2]
    oracle = _PUBLISHED["oracle"][first]
    return [
        name,
        f"{eta_rmse.mean():.4f}",
        f"{their_eta:.4f}" if their_eta else "",
        f"{eta_error.mean():.3f} ({eta_error.max():.3f})",
        f"{their_eta / oracle:.3f}" if their_eta and oracle else "",
        "" if np.isnan(lam_rmse).any() else f"{lam_rmse.mean():#.3g} ({lam_rmse.max():#.3g})",
        f"{their_lam:#.3g}" if their_lam else "",
    ]


def _details(frame: Frame, results: dict[str, Estimate]) -> dict[str, str]:
    filter_bound = bounds.filter_bound(frame.eta, frame.lam, dose=frame.dose)
    smoother_bound = bounds.smoother_bound(frame.eta, frame.lam, dose=frame.dose)
    details = {
        "filter bound": f"{filter_bound:#.3g}",
        "smoother bound / filter bound": f"{smoother_bound / filter_bound:.3f}",
    }
    for name, result in results.items():
        if name.startswith("noncausal"):
            excess = result.info["mean_dose"] / frame.lam.mean() - 1
            details[f"{name}: eta error"] = f"{frame.eta_error(result.eta):.3f}"
            lam_error = rms(result.lam - frame.lam) / filter_bound
            details[f"{name}: RMSE(lam) / filter bound"] = f"{lam_error:.3f}"
            details[f"{name}: mean dose against the beam's"] = f"{100 * excess:+.2f} %"
    details["noncausal-tv: weight chosen"] = f"{results['noncausal-tv'].info['tv']:.3g}"
    return details


def _draw(
    frame: Frame, results: dict[str, Estimate], beam: str, pictures: list[Axes], trace: Axes
) -> None:
    height, width = frame.eta.shape
    middle = np.s_[height // 4 : height - height // 4, width // 4 : width - width // 4]
    images = {f"{beam.upper()} truth": frame.eta}
    for name in _PICTURED:
        images[f"{name}: {frame.eta_error(results[name].eta):.2f}"] = results[name].eta
    for axes, (title, image) in zip(pictures, images.items(), strict=True):
        axes.imshow(image[middle], cmap="gray", vmin=frame.eta.min(), vmax=frame.eta.max())
        axes.set_title(title, fontsize=9)
        axes.set_axis_off()
    stretch = np.s_[frame.lam.size // 2 : frame.lam.size // 2 + 2000]
    trace.plot(frame.lam.ravel()[stretch], color="0.6", linewidth=0.8, label="truth")
    for name in ("ar-map", "noncausal"):
        trace.plot(results[name].lam.ravel()[stretch], linewidth=1, label=name)
    trace.set(title=beam.upper(), xlabel="pixel", ylabel="λ")
    trace.legend(ncols=3)
