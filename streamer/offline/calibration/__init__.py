"""What `beamtrack calibrate` reads, says and draws. The method is in `estimators.pulses`."""
