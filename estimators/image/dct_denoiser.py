"""The denoiser under its former name."""

from estimators.image.denoiser import Denoiser

__all__ = ["Denoiser"]
