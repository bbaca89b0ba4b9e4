# promtool test rules deploy/prometheus/alerts_test.yml
# Each condition is absent, then passes between two scrapes (3m), then lasts (12m), then clears.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: BeamtrackDown
    interval: 1m
    input_series:
      - series: up{instrument="him-1",job="beamtrack"}
        values: 1 0 1 0x3 1x2
    alert_rule_test:
      - {alertname: BeamtrackDown, eval_time: 1m}
      - {alertname: BeamtrackDown, eval_time: 8m}
      - alertname: BeamtrackDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instrument: him-1, severity: critical, job: beamtrack}
            exp_annotations:
              summary: "him-1: the service does not answer"
              advice: &down >-
                Counts are being neither estimated nor recorded. Pause the scan, read the service's
                log and start it again.

  - name: A pod vanishes beside one that stays, and comes back at another address
    interval: 1m
    input_series:
      - series: up{instrument="him-1",job="beamtrack",instance="old"}
        values: 1 1 stale
      - series: up{instrument="him-1",job="beamtrack",instance="new"}
        values: _x30 1x5
      - series: up{instrument="sem-2",job="beamtrack"}
        values: 1x35
    alert_rule_test:
      - {alertname: BeamtrackDown, eval_time: 1m}
      - {alertname: BeamtrackDown, eval_time: 32m}
      - alertname: BeamtrackDown
        eval_time: 4m
        exp_alerts: &vanished
          - exp_labels: {instrument: him-1, severity: critical, job: beamtrack, instance: old}
            exp_annotations: {summary: "him-1: the service does not answer", advice: *down}
      - {alertname: BeamtrackDown, eval_time: 29m, exp_alerts: *vanished}

  - name: No pod has ever been found
    alert_rule_test:
      - alertname: BeamtrackDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: beamtrack}
            exp_annotations: {summary: "beamtrack: the service does not answer", advice: *down}

  - name: BeamtrackCannotEstimate
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="cannot_estimate"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="cannot_estimate"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackCannotEstimate, eval_time: 2m}
      - {alertname: BeamtrackCannotEstimate, eval_time: 6m}
      - {alertname: BeamtrackCannotEstimate, eval_time: 14m}
      - alertname: BeamtrackCannotEstimate
        eval_time: 3m
        exp_alerts: &BeamtrackCannotEstimate
          - exp_labels: {instrument: him-1, severity: critical, state: cannot_estimate}
            exp_annotations:
              summary: "him-1: an estimator cannot run on this scan"
              advice: >-
                Supply what the estimator lacks, or choose auto, and start a new scan.
      - {alertname: BeamtrackCannotEstimate, eval_time: 12m, exp_alerts: *BeamtrackCannotEstimate}

  - name: BeamtrackRecorderFailed
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="recorder_failed"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="recorder_failed"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackRecorderFailed, eval_time: 2m}
      - {alertname: BeamtrackRecorderFailed, eval_time: 6m}
      - {alertname: BeamtrackRecorderFailed, eval_time: 14m}
      - alertname: BeamtrackRecorderFailed
        eval_time: 3m
        exp_alerts: &BeamtrackRecorderFailed
          - exp_labels: {instrument: him-1, severity: critical, state: recorder_failed}
            exp_annotations:
              summary: "him-1: counts or frames are not being written to disk"
              advice: >-
                Counts are not being kept. Pause a scan that cannot be repeated, free or replace the
                disk, and start a new scan.
      - {alertname: BeamtrackRecorderFailed, eval_time: 12m, exp_alerts: *BeamtrackRecorderFailed}

  - name: BeamtrackOverloaded
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="overloaded"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="overloaded"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackOverloaded, eval_time: 2m}
      - {alertname: BeamtrackOverloaded, eval_time: 6m}
      - {alertname: BeamtrackOverloaded, eval_time: 14m}
      - alertname: BeamtrackOverloaded
        eval_time: 3m
        exp_alerts: &BeamtrackOverloaded
          - exp_labels: {instrument: him-1, severity: critical, state: overloaded}
            exp_annotations:
              summary: "him-1: counts come faster than they are processed"
              advice: >-
                Scan more slowly, run fewer estimators, or use a lossless sender.
      - {alertname: BeamtrackOverloaded, eval_time: 12m, exp_alerts: *BeamtrackOverloaded}

  - name: BeamtrackNotEstimated
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="not_estimated"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="not_estimated"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackNotEstimated, eval_time: 2m}
      - {alertname: BeamtrackNotEstimated, eval_time: 6m}
      - {alertname: BeamtrackNotEstimated, eval_time: 14m}
      - alertname: BeamtrackNotEstimated
        eval_time: 3m
        exp_alerts: &BeamtrackNotEstimated
          - exp_labels: {instrument: him-1, severity: warning, state: not_estimated}
            exp_annotations:
              summary: "him-1: pixels are recorded, but not estimated live"
              advice: >-
                Nothing is lost. Run beamtrack estimate on the recording for the whole scan's
                results.
      - {alertname: BeamtrackNotEstimated, eval_time: 12m, exp_alerts: *BeamtrackNotEstimated}

  - name: BeamtrackLosingData
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="losing_data"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="losing_data"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackLosingData, eval_time: 2m}
      - {alertname: BeamtrackLosingData, eval_time: 6m}
      - {alertname: BeamtrackLosingData, eval_time: 14m}
      - alertname: BeamtrackLosingData
        eval_time: 3m
        exp_alerts: &BeamtrackLosingData
          - exp_labels: {instrument: him-1, severity: critical, state: losing_data}
            exp_annotations:
              summary: "him-1: pixels are being lost"
              advice: >-
                Check the sender and the network, or use a lossless sender.
      - {alertname: BeamtrackLosingData, eval_time: 12m, exp_alerts: *BeamtrackLosingData}

  - name: BeamtrackBadInput
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="bad_input"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="bad_input"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackBadInput, eval_time: 2m}
      - {alertname: BeamtrackBadInput, eval_time: 6m}
      - {alertname: BeamtrackBadInput, eval_time: 14m}
      - alertname: BeamtrackBadInput
        eval_time: 3m
        exp_alerts: &BeamtrackBadInput
          - exp_labels: {instrument: him-1, severity: critical, state: bad_input}
            exp_annotations:
              summary: "him-1: messages arrive but none can be used"
              advice: >-
                Correct the sender. The service's log says what is wrong.
      - {alertname: BeamtrackBadInput, eval_time: 12m, exp_alerts: *BeamtrackBadInput}

  - name: BeamtrackTwoSenders
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="two_senders"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="two_senders"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackTwoSenders, eval_time: 2m}
      - {alertname: BeamtrackTwoSenders, eval_time: 6m}
      - {alertname: BeamtrackTwoSenders, eval_time: 14m}
      - alertname: BeamtrackTwoSenders
        eval_time: 3m
        exp_alerts: &BeamtrackTwoSenders
          - exp_labels: {instrument: him-1, severity: critical, state: two_senders}
            exp_annotations:
              summary: "him-1: two senders take turns on one input"
              advice: >-
                Stop one of the senders, or give each its own service. Repeat the scans that they
                shared.
      - {alertname: BeamtrackTwoSenders, eval_time: 12m, exp_alerts: *BeamtrackTwoSenders}

  - name: BeamtrackUnusedData
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="unused_data"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="unused_data"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackUnusedData, eval_time: 2m}
      - {alertname: BeamtrackUnusedData, eval_time: 6m}
      - {alertname: BeamtrackUnusedData, eval_time: 14m}
      - alertname: BeamtrackUnusedData
        eval_time: 3m
        exp_alerts: &BeamtrackUnusedData
          - exp_labels: {instrument: him-1, severity: warning, state: unused_data}
            exp_annotations:
              summary: "him-1: samples arrive and are not used"
              advice: >-
                Correct the sender. The reason names its likely mistake.
      - {alertname: BeamtrackUnusedData, eval_time: 12m, exp_alerts: *BeamtrackUnusedData}

  - name: BeamtrackStartingOver
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="starting_over"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="starting_over"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackStartingOver, eval_time: 2m}
      - {alertname: BeamtrackStartingOver, eval_time: 6m}
      - {alertname: BeamtrackStartingOver, eval_time: 14m}
      - alertname: BeamtrackStartingOver
        eval_time: 3m
        exp_alerts: &BeamtrackStartingOver
          - exp_labels: {instrument: him-1, severity: warning, state: starting_over}
            exp_annotations:
              summary: "him-1: the scan keeps starting over"
              advice: >-
                Count frame and index up within a scan, and end each scan or give it its own name.
      - {alertname: BeamtrackStartingOver, eval_time: 12m, exp_alerts: *BeamtrackStartingOver}

  - name: BeamtrackNotCounts
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="not_counts"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="not_counts"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackNotCounts, eval_time: 2m}
      - {alertname: BeamtrackNotCounts, eval_time: 6m}
      - {alertname: BeamtrackNotCounts, eval_time: 14m}
      - alertname: BeamtrackNotCounts
        eval_time: 3m
        exp_alerts: &BeamtrackNotCounts
          - exp_labels: {instrument: him-1, severity: critical, state: not_counts}
            exp_annotations:
              summary: "him-1: the samples are not electron counts"
              advice: >-
                Beam and yield mean nothing. Give an analogue signal as a waveform (--detector).
                Otherwise undo the offset, gain or byte order, so that one count is one electron.
      - {alertname: BeamtrackNotCounts, eval_time: 12m, exp_alerts: *BeamtrackNotCounts}

  - name: BeamtrackNoSignal
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="no_signal"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="no_signal"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackNoSignal, eval_time: 2m}
      - {alertname: BeamtrackNoSignal, eval_time: 6m}
      - {alertname: BeamtrackNoSignal, eval_time: 14m}
      - alertname: BeamtrackNoSignal
        eval_time: 3m
        exp_alerts: &BeamtrackNoSignal
          - exp_labels: {instrument: him-1, severity: critical, state: no_signal}
            exp_annotations:
              summary: "him-1: no electrons are detected"
              advice: >-
                Check the blanker, the column valve and the detector. Over a hole in the specimen
                this is expected.
      - {alertname: BeamtrackNoSignal, eval_time: 12m, exp_alerts: *BeamtrackNoSignal}

  - name: BeamtrackSaturated
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="saturated"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="saturated"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackSaturated, eval_time: 2m}
      - {alertname: BeamtrackSaturated, eval_time: 6m}
      - {alertname: BeamtrackSaturated, eval_time: 14m}
      - alertname: BeamtrackSaturated
        eval_time: 3m
        exp_alerts: &BeamtrackSaturated
          - exp_labels: {instrument: him-1, severity: warning, state: saturated}
            exp_annotations:
              summary: "him-1: the detector is clipping"
              advice: >-
                Lower the detector gain, or widen the counter or the digitiser's range. Until then
                yields read low.
      - {alertname: BeamtrackSaturated, eval_time: 12m, exp_alerts: *BeamtrackSaturated}

  - name: BeamtrackDetectorMismatch
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="detector_mismatch"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="detector_mismatch"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackDetectorMismatch, eval_time: 2m}
      - {alertname: BeamtrackDetectorMismatch, eval_time: 6m}
      - {alertname: BeamtrackDetectorMismatch, eval_time: 14m}
      - alertname: BeamtrackDetectorMismatch
        eval_time: 3m
        exp_alerts: &BeamtrackDetectorMismatch
          - exp_labels: {instrument: him-1, severity: warning, state: detector_mismatch}
            exp_annotations:
              summary: "him-1: the detector does not match its file"
              advice: >-
                Check that the detector file is the right one, or run beamtrack calibrate at the
                present settings. Until then do not use beam or yield as measurements.
      - {alertname: BeamtrackDetectorMismatch, eval_time: 12m, exp_alerts: *BeamtrackDetectorMismatch}

  - name: BeamtrackNoiseChanged
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="noise_changed"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="noise_changed"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackNoiseChanged, eval_time: 2m}
      - {alertname: BeamtrackNoiseChanged, eval_time: 6m}
      - {alertname: BeamtrackNoiseChanged, eval_time: 14m}
      - alertname: BeamtrackNoiseChanged
        eval_time: 3m
        exp_alerts: &BeamtrackNoiseChanged
          - exp_labels: {instrument: him-1, severity: warning, state: noise_changed}
            exp_annotations:
              summary: "him-1: the detector's noise has changed"
              advice: >-
                Check cables, grounding and the digitiser's range. If the change is meant, run
                beamtrack calibrate again. Until then do not use beam or yield as measurements.
      - {alertname: BeamtrackNoiseChanged, eval_time: 12m, exp_alerts: *BeamtrackNoiseChanged}

  - name: BeamtrackLowYield
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="low_yield"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="low_yield"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackLowYield, eval_time: 2m}
      - {alertname: BeamtrackLowYield, eval_time: 6m}
      - {alertname: BeamtrackLowYield, eval_time: 14m}
      - alertname: BeamtrackLowYield
        eval_time: 3m
        exp_alerts: &BeamtrackLowYield
          - exp_labels: {instrument: him-1, severity: warning, state: low_yield}
            exp_annotations:
              summary: "him-1: the yield is too low to see the beam"
              advice: >-
                Check that the beam is on and the detector collects. Treat beam figures as unknown.
      - {alertname: BeamtrackLowYield, eval_time: 12m, exp_alerts: *BeamtrackLowYield}

  - name: BeamtrackPoorFit
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="poor_fit"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="poor_fit"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackPoorFit, eval_time: 2m}
      - {alertname: BeamtrackPoorFit, eval_time: 6m}
      - {alertname: BeamtrackPoorFit, eval_time: 14m}
      - alertname: BeamtrackPoorFit
        eval_time: 3m
        exp_alerts: &BeamtrackPoorFit
          - exp_labels: {instrument: him-1, severity: warning, state: poor_fit}
            exp_annotations:
              summary: "him-1: the counts do not fit the model"
              advice: >-
                Blank the beam and look for dark counts or stray light, then check the calibration
                of counts to electrons. Until then do not use beam or yield as measurements.
      - {alertname: BeamtrackPoorFit, eval_time: 12m, exp_alerts: *BeamtrackPoorFit}

  - name: BeamtrackPileUp
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="pile_up"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="pile_up"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackPileUp, eval_time: 2m}
      - {alertname: BeamtrackPileUp, eval_time: 6m}
      - {alertname: BeamtrackPileUp, eval_time: 14m}
      - alertname: BeamtrackPileUp
        eval_time: 3m
        exp_alerts: &BeamtrackPileUp
          - exp_labels: {instrument: him-1, severity: warning, state: pile_up}
            exp_annotations:
              summary: "him-1: too many particles arrive together"
              advice: >-
                Lower the current. With counts, more sub-acquisitions a visit help too.
      - {alertname: BeamtrackPileUp, eval_time: 12m, exp_alerts: *BeamtrackPileUp}

  - name: BeamtrackNoBeamFigure
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="no_beam_figure"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="no_beam_figure"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackNoBeamFigure, eval_time: 2m}
      - {alertname: BeamtrackNoBeamFigure, eval_time: 6m}
      - {alertname: BeamtrackNoBeamFigure, eval_time: 14m}
      - alertname: BeamtrackNoBeamFigure
        eval_time: 3m
        exp_alerts: &BeamtrackNoBeamFigure
          - exp_labels: {instrument: him-1, severity: warning, state: no_beam_figure}
            exp_annotations:
              summary: "him-1: the waveform does not show the beam"
              advice: >-
                Lower the current, or calibrate the detector on a dim specimen. Until then the image
                is the conventional one, with its stripes.
      - {alertname: BeamtrackNoBeamFigure, eval_time: 12m, exp_alerts: *BeamtrackNoBeamFigure}

  - name: BeamtrackPickUp
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="pick_up"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="pick_up"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackPickUp, eval_time: 2m}
      - {alertname: BeamtrackPickUp, eval_time: 6m}
      - {alertname: BeamtrackPickUp, eval_time: 14m}
      - alertname: BeamtrackPickUp
        eval_time: 3m
        exp_alerts: &BeamtrackPickUp
          - exp_labels: {instrument: him-1, severity: warning, state: pick_up}
            exp_annotations:
              summary: "him-1: the signal has bursts of pick-up"
              advice: >-
                Check shielding and grounding, and look for what switches near the detector.
      - {alertname: BeamtrackPickUp, eval_time: 12m, exp_alerts: *BeamtrackPickUp}

  - name: BeamtrackBaselineShifted
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="baseline_shifted"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="baseline_shifted"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackBaselineShifted, eval_time: 2m}
      - {alertname: BeamtrackBaselineShifted, eval_time: 6m}
      - {alertname: BeamtrackBaselineShifted, eval_time: 14m}
      - alertname: BeamtrackBaselineShifted
        eval_time: 3m
        exp_alerts: &BeamtrackBaselineShifted
          - exp_labels: {instrument: him-1, severity: warning, state: baseline_shifted}
            exp_annotations:
              summary: "him-1: the detector's baseline has moved"
              advice: >-
                Check the amplifier's offset and coupling, and look for stray light. If the change
                is meant, run beamtrack calibrate again.
      - {alertname: BeamtrackBaselineShifted, eval_time: 12m, exp_alerts: *BeamtrackBaselineShifted}

  - name: BeamtrackUnstable
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="unstable"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="unstable"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackUnstable, eval_time: 2m}
      - {alertname: BeamtrackUnstable, eval_time: 6m}
      - {alertname: BeamtrackUnstable, eval_time: 14m}
      - alertname: BeamtrackUnstable
        eval_time: 3m
        exp_alerts: &BeamtrackUnstable
          - exp_labels: {instrument: him-1, severity: warning, state: unstable}
            exp_annotations:
              summary: "him-1: the beam current is unstable"
              advice: >-
                Check the source: tip, gas pressure and extraction voltage. Put off milling and
                dose-critical work.
      - {alertname: BeamtrackUnstable, eval_time: 12m, exp_alerts: *BeamtrackUnstable}

  - name: BeamtrackDrifting
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="drifting"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="drifting"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackDrifting, eval_time: 2m}
      - {alertname: BeamtrackDrifting, eval_time: 6m}
      - {alertname: BeamtrackDrifting, eval_time: 14m}
      - alertname: BeamtrackDrifting
        eval_time: 3m
        exp_alerts: &BeamtrackDrifting
          - exp_labels: {instrument: him-1, severity: warning, state: drifting}
            exp_annotations:
              summary: "him-1: the beam current is drifting"
              advice: >-
                Check the tip and the gas supply. Re-form the tip if the current keeps falling.
      - {alertname: BeamtrackDrifting, eval_time: 12m, exp_alerts: *BeamtrackDrifting}

  - name: BeamtrackOffNominal
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="off_nominal"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="off_nominal"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackOffNominal, eval_time: 2m}
      - {alertname: BeamtrackOffNominal, eval_time: 6m}
      - {alertname: BeamtrackOffNominal, eval_time: 14m}
      - alertname: BeamtrackOffNominal
        eval_time: 3m
        exp_alerts: &BeamtrackOffNominal
          - exp_labels: {instrument: him-1, severity: warning, state: off_nominal}
            exp_annotations:
              summary: "him-1: the dose is away from its nominal value"
              advice: >-
                Check aperture, spot size and gas pressure. If the change is meant, start a new scan
                with the new dose.
      - {alertname: BeamtrackOffNominal, eval_time: 12m, exp_alerts: *BeamtrackOffNominal}

  - name: BeamtrackGlitch
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="glitch"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="glitch"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackGlitch, eval_time: 2m}
      - {alertname: BeamtrackGlitch, eval_time: 6m}
      - {alertname: BeamtrackGlitch, eval_time: 14m}
      - alertname: BeamtrackGlitch
        eval_time: 3m
        exp_alerts: &BeamtrackGlitch
          - exp_labels: {instrument: him-1, severity: warning, state: glitch}
            exp_annotations:
              summary: "him-1: the detector glitched"
              advice: >-
                Those samples are left out of the estimate. Check the detector's high voltage and
                cables, and look for discharges.
      - {alertname: BeamtrackGlitch, eval_time: 12m, exp_alerts: *BeamtrackGlitch}

  - name: BeamtrackHole
    interval: 1m
    input_series:
      - series: beamtrack_condition{instrument="him-1",state="hole"}
        values: 0x7 1x4 0x3
      - series: beamtrack_conditions_total{instrument="him-1",state="hole"}
        values: 0x2 1x4 2x8
    alert_rule_test:
      - {alertname: BeamtrackHole, eval_time: 2m}
      - {alertname: BeamtrackHole, eval_time: 6m}
      - {alertname: BeamtrackHole, eval_time: 14m}
      - alertname: BeamtrackHole
        eval_time: 3m
        exp_alerts: &BeamtrackHole
          - exp_labels: {instrument: him-1, severity: warning, state: hole}
            exp_annotations:
              summary: "him-1: a part of the field gives no electrons"
              advice: >-
                The beam cannot be measured there. If the specimen has no hole, check that the beam
                is not blanked during a part of each line.
      - {alertname: BeamtrackHole, eval_time: 12m, exp_alerts: *BeamtrackHole}

  - name: A long drop-out fires one alert
    interval: 1m
    input_series:
      - series: beamtrack_dropouts_total{instrument="him-1"}
        values: 0x2 1x5
      - series: beamtrack_conditions_total{instrument="him-1",state="no_signal"}
        values: 0x2 1x5
    alert_rule_test:
      - {alertname: BeamtrackDropOut, eval_time: 3m}
      - {alertname: BeamtrackDropOut, eval_time: 4m}

  - name: BeamtrackDropOut
    interval: 1m
    input_series:
      - series: beamtrack_dropouts_total{instrument="him-1"}
        values: 0x2 1x5
    alert_rule_test:
      - {alertname: BeamtrackDropOut, eval_time: 2m}
      - {alertname: BeamtrackDropOut, eval_time: 7m}
      - alertname: BeamtrackDropOut
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instrument: him-1, severity: warning}
            exp_annotations:
              summary: "him-1: the signal dropped out"
              advice: >-
                Look for dark streaks in the last frames. If the specimen has no holes, check the
                blanker and the source.

  - name: BeamtrackSpike
    interval: 1m
    input_series:
      - series: beamtrack_spikes_total{instrument="him-1"}
        values: 0x2 1x5
    alert_rule_test:
      - {alertname: BeamtrackSpike, eval_time: 2m}
      - {alertname: BeamtrackSpike, eval_time: 7m}
      - alertname: BeamtrackSpike
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instrument: him-1, severity: warning}
            exp_annotations:
              summary: "him-1: the beam current spiked"
              advice: >-
                Some pixels got far more than their dose: see the lam image. Check the source for
                arcing.

  - name: BeamtrackMessagesRejected
    interval: 1m
    input_series:
      - series: beamtrack_messages_rejected_total{instrument="him-1",reason="bad_field"}
        values: 0x2 1x5
      - series: beamtrack_messages_rejected_total{instrument="him-1",reason="unknown_scan"}
        values: 0x2 1x5
    alert_rule_test:
      - {alertname: BeamtrackMessagesRejected, eval_time: 2m}
      - {alertname: BeamtrackMessagesRejected, eval_time: 7m}
      - alertname: BeamtrackMessagesRejected
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instrument: him-1, severity: warning, reason: bad_field}
            exp_annotations:
              summary: "him-1: messages were rejected (bad_field)"
              advice: >-
                Correct the sender. The service's log names the field and the cure.

  - name: BeamtrackSlow
    interval: 1m
    input_series:
      - series: beamtrack_latency_seconds_sum{instrument="him-1"}
        values: 0+1x9 109+100x9
      - series: beamtrack_latency_seconds_count{instrument="him-1"}
        values: 0+100x19
    alert_rule_test:
      - {alertname: BeamtrackSlow, eval_time: 9m}
      - {alertname: BeamtrackSlow, eval_time: 12m}
      - alertname: BeamtrackSlow
        eval_time: 18m
        exp_alerts:
          - exp_labels: {instrument: him-1, severity: warning}
            exp_annotations:
              summary: "him-1: rows come out late"
              advice: >-
                Free the machine's cores, run fewer estimators or scan more slowly. During a replay
                at full speed this is expected.
