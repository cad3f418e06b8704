id: multiband_path_estimator
label: Path Estimator
category: '[Multiband]'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part
- id: count
  label: Paths
  dtype: int
  default: '0'
- id: method
  label: Method
  dtype: enum
  default: ml
  options: [ml, dft, pencil, pencil-fb]
  option_labels: [Maximum likelihood, DFT with rotation, Matrix pencil, Forward-backward pencil]
- id: every
  label: Every
  dtype: int
  default: '100'
- id: unit
  label: Unit
  dtype: string
  default: ''
  hide: ${ 'none' if unit else 'part' }

inputs:
- label: h
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * len(plan.freq_hz) }

outputs:
- id: paths
  domain: message
  optional: false

asserts:
- ${ count >= 0 }
- ${ every >= 1 }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.path_estimator(
        ${plan},
        count=${count},
        method="${method}",
        every=${every},
        unit=${unit},
    )

documentation: |
  Fits paths to the measured tones of a response, and publishes a dictionary: unit,
  epoch_s, time_s, flags, range_m, range_std_m, range_withheld, rms_delay_spread_s,
  delay_period_s, notes, diffuse and paths. Each path has delay_s, angle_deg from
  broadside and power_db, with their standard deviations. Each fit starts from the last.

  Paths: how many, or 0 to let the data decide.
  Method: maximum likelihood pairs delays with angles. The others give angles alone.
  Every: fit one response in this many. A fit takes from 20 ms to a few seconds in a room.
  Unit: this array's name, where a Path Sink gathers several.

file_format: 1
