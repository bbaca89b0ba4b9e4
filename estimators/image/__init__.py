"""Work on images and rows: denoising, and integration over frames.

stages        what follows a live estimator, on which threads; `outputs` makes rows on demand
denoiser      `denoised` rows, by the `shrinkage` of `patches` and a `bilateral` filter
integration   the pools behind `total`, which a detector model's `pooling` fills and fits
alignment     holds each frame, has it registered, and pools it at its `placement`
registration  a frame's shift, by `matching` its `contrast` to the frames before and a `shift_fit`
lag           the offset between the two directions of a serpentine scan
"""
