"""Work on images and rows: denoising, and integration over frames."""
