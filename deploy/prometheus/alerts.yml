# The thresholds behind the conditions are the service's own: see [health] in beamtrack.toml.
# A condition's counter keeps its alert up for two minutes, even if it came and went between
# two scrapes.
groups:
  - name: beamtrack
    rules:
      # A pod that has vanished leaves no `up` at all. It is missed by name for a day, and after
      # that only if no instrument is left.
      - alert: BeamtrackDown
        expr: >-
          up{job="beamtrack"} == 0
          or (last_over_time(up{job="beamtrack"}[1d]) unless on (instrument) up{job="beamtrack"})
          or absent_over_time(up{job="beamtrack"}[1d])
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.instrument $labels.job }}: the service does not answer"
          advice: >-
            Counts are being neither estimated nor recorded. Pause the scan, read the service's log
            and start it again.

      - alert: BeamtrackCannotEstimate
        expr: >-
          beamtrack_condition{state="cannot_estimate"} == 1
          or increase(beamtrack_conditions_total{state="cannot_estimate"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: an estimator cannot run on this scan"
          advice: >-
            Supply what the estimator lacks, or choose auto, and start a new scan.

      - alert: BeamtrackRecorderFailed
        expr: >-
          beamtrack_condition{state="recorder_failed"} == 1
          or increase(beamtrack_conditions_total{state="recorder_failed"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: counts or frames are not being written to disk"
          advice: >-
            Counts are not being kept. Pause a scan that cannot be repeated, free or replace the
            disk, and start a new scan.

      - alert: BeamtrackOverloaded
        expr: >-
          beamtrack_condition{state="overloaded"} == 1
          or increase(beamtrack_conditions_total{state="overloaded"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: counts come faster than they are processed"
          advice: >-
            Scan more slowly, run fewer estimators, or use a lossless sender.

      - alert: BeamtrackNotEstimated
        expr: >-
          beamtrack_condition{state="not_estimated"} == 1
          or increase(beamtrack_conditions_total{state="not_estimated"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: pixels are recorded, but not estimated live"
          advice: >-
            Nothing is lost. Run beamtrack estimate on the recording for the whole scan's results.

      - alert: BeamtrackLosingData
        expr: >-
          beamtrack_condition{state="losing_data"} == 1
          or increase(beamtrack_conditions_total{state="losing_data"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: pixels are being lost"
          advice: >-
            Check the sender and the network, or use a lossless sender.

      - alert: BeamtrackBadInput
        expr: >-
          beamtrack_condition{state="bad_input"} == 1
          or increase(beamtrack_conditions_total{state="bad_input"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: messages arrive but none can be used"
          advice: >-
            Correct the sender. The service's log says what is wrong.

      - alert: BeamtrackTwoSenders
        expr: >-
          beamtrack_condition{state="two_senders"} == 1
          or increase(beamtrack_conditions_total{state="two_senders"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: two senders take turns on one input"
          advice: >-
            Stop one of the senders, or give each its own service. Repeat the scans that they
            shared.

      - alert: BeamtrackUnusedData
        expr: >-
          beamtrack_condition{state="unused_data"} == 1
          or increase(beamtrack_conditions_total{state="unused_data"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: samples arrive and are not used"
          advice: >-
            Correct the sender. The reason names its likely mistake.

      - alert: BeamtrackStartingOver
        expr: >-
          beamtrack_condition{state="starting_over"} == 1
          or increase(beamtrack_conditions_total{state="starting_over"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the scan keeps starting over"
          advice: >-
            Count frame and index up within a scan, and end each scan or give it its own name.

      - alert: BeamtrackNotCounts
        expr: >-
          beamtrack_condition{state="not_counts"} == 1
          or increase(beamtrack_conditions_total{state="not_counts"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: the samples are not electron counts"
          advice: >-
            Beam and yield mean nothing. Give an analogue signal as a waveform (--detector).
            Otherwise undo the offset, gain or byte order, so that one count is one electron.

      - alert: BeamtrackNoSignal
        expr: >-
          beamtrack_condition{state="no_signal"} == 1
          or increase(beamtrack_conditions_total{state="no_signal"}[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: no electrons are detected"
          advice: >-
            Check the blanker, the column valve and the detector. Over a hole in the specimen this
            is expected.

      - alert: BeamtrackSaturated
        expr: >-
          beamtrack_condition{state="saturated"} == 1
          or increase(beamtrack_conditions_total{state="saturated"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the detector is clipping"
          advice: >-
            Lower the detector gain, or widen the counter or the digitiser's range. Until then
            yields read low.

      - alert: BeamtrackDetectorMismatch
        expr: >-
          beamtrack_condition{state="detector_mismatch"} == 1
          or increase(beamtrack_conditions_total{state="detector_mismatch"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the detector does not match its file"
          advice: >-
            Check that the detector file is the right one, or run beamtrack calibrate at the present
            settings. Until then do not use beam or yield as measurements.

      - alert: BeamtrackNoiseChanged
        expr: >-
          beamtrack_condition{state="noise_changed"} == 1
          or increase(beamtrack_conditions_total{state="noise_changed"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the detector's noise has changed"
          advice: >-
            Check cables, grounding and the digitiser's range. If the change is meant, run beamtrack
            calibrate again. Until then do not use beam or yield as measurements.

      - alert: BeamtrackLowYield
        expr: >-
          beamtrack_condition{state="low_yield"} == 1
          or increase(beamtrack_conditions_total{state="low_yield"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the yield is too low to see the beam"
          advice: >-
            Check that the beam is on and the detector collects. Treat beam figures as unknown.

      - alert: BeamtrackPoorFit
        expr: >-
          beamtrack_condition{state="poor_fit"} == 1
          or increase(beamtrack_conditions_total{state="poor_fit"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the counts do not fit the model"
          advice: >-
            Blank the beam and look for dark counts or stray light, then check the calibration of
            counts to electrons. Until then do not use beam or yield as measurements.

      - alert: BeamtrackPileUp
        expr: >-
          beamtrack_condition{state="pile_up"} == 1
          or increase(beamtrack_conditions_total{state="pile_up"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: too many particles arrive together"
          advice: >-
            Lower the current. With counts, more sub-acquisitions a visit help too.

      - alert: BeamtrackNoBeamFigure
        expr: >-
          beamtrack_condition{state="no_beam_figure"} == 1
          or increase(beamtrack_conditions_total{state="no_beam_figure"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the waveform does not show the beam"
          advice: >-
            Lower the current, or calibrate the detector on a dim specimen. Until then the image is
            the conventional one, with its stripes.

      - alert: BeamtrackPickUp
        expr: >-
          beamtrack_condition{state="pick_up"} == 1
          or increase(beamtrack_conditions_total{state="pick_up"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the signal has bursts of pick-up"
          advice: >-
            Check shielding and grounding, and look for what switches near the detector.

      - alert: BeamtrackBaselineShifted
        expr: >-
          beamtrack_condition{state="baseline_shifted"} == 1
          or increase(beamtrack_conditions_total{state="baseline_shifted"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the detector's baseline has moved"
          advice: >-
            Check the amplifier's offset and coupling, and look for stray light. If the change is
            meant, run beamtrack calibrate again.

      - alert: BeamtrackUnstable
        expr: >-
          beamtrack_condition{state="unstable"} == 1
          or increase(beamtrack_conditions_total{state="unstable"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the beam current is unstable"
          advice: >-
            Check the source: tip, gas pressure and extraction voltage. Put off milling and
            dose-critical work.

      - alert: BeamtrackDrifting
        expr: >-
          beamtrack_condition{state="drifting"} == 1
          or increase(beamtrack_conditions_total{state="drifting"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the beam current is drifting"
          advice: >-
            Check the tip and the gas supply. Re-form the tip if the current keeps falling.

      - alert: BeamtrackOffNominal
        expr: >-
          beamtrack_condition{state="off_nominal"} == 1
          or increase(beamtrack_conditions_total{state="off_nominal"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the dose is away from its nominal value"
          advice: >-
            Check aperture, spot size and gas pressure. If the change is meant, start a new scan
            with the new dose.

      - alert: BeamtrackGlitch
        expr: >-
          beamtrack_condition{state="glitch"} == 1
          or increase(beamtrack_conditions_total{state="glitch"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the detector glitched"
          advice: >-
            Those samples are left out of the estimate. Check the detector's high voltage and
            cables, and look for discharges.

      - alert: BeamtrackHole
        expr: >-
          beamtrack_condition{state="hole"} == 1
          or increase(beamtrack_conditions_total{state="hole"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: a part of the field gives no electrons"
          advice: >-
            The beam cannot be measured there. If the specimen has no hole, check that the beam is
            not blanked during a part of each line.

      # A long drop-out is counted too, and has BeamtrackNoSignal.
      - alert: BeamtrackDropOut
        expr: >-
          increase(beamtrack_dropouts_total[2m]) > 0
          unless ignoring (state) increase(beamtrack_conditions_total{state="no_signal"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the signal dropped out"
          advice: >-
            Look for dark streaks in the last frames. If the specimen has no holes, check the
            blanker and the source.

      - alert: BeamtrackSpike
        expr: increase(beamtrack_spikes_total[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: the beam current spiked"
          advice: >-
            Some pixels got far more than their dose: see the lam image. Check the source for
            arcing.

      - alert: BeamtrackMessagesRejected
        expr: increase(beamtrack_messages_rejected_total{reason!="unknown_scan"}[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: messages were rejected ({{ $labels.reason }})"
          advice: >-
            Correct the sender. The service's log names the field and the cure.

      - alert: BeamtrackSlow
        expr: >-
          rate(beamtrack_latency_seconds_sum[2m]) / rate(beamtrack_latency_seconds_count[2m]) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: rows come out late"
          advice: >-
            Free the machine's cores, run fewer estimators or scan more slowly. During a replay at
            full speed this is expected.
