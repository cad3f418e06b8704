id: multiband_gap_interpolator
label: Gap Interpolator
category: '[Multiband]/Across Carriers'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part
- id: interpolation
  label: Interpolation
  dtype: enum
  default: kriging
  options: [kriging, linear, spline]
  option_labels: [Kriging, Linear, Cubic spline]
- id: tones_per_side
  label: Tones a side
  dtype: int
  default: '0'
  hide: part
- id: prior
  label: Prior
  dtype: string
  default: learned
  hide: part

inputs:
- label: stitched
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * int(sum(c.measured.sum() for c in plan.carriers)) }

outputs:
- label: h
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * len(plan.freq_hz) }
- label: var
  domain: stream
  dtype: float
  vlen: ${ plan.antennas * len(plan.freq_hz) }
  optional: true

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.gap_interpolator(
        ${plan},
        interpolation="${interpolation}",
        tones_per_side=${tones_per_side},
        prior=${prior},
    )

documentation: |
  Fills the gaps of a stitched snapshot. h is the response [antenna, tone] on
  plan.freq_hz, and var the variance of each value, which includes that of the stitching.
  A gap that cannot be bridged is flagged in the snapshot tag.

  Tones a side: fill each gap from this many tones beside it. 0 means all for kriging, and
    otherwise 40.
  Prior: learned takes the Phase Stitcher's. monte-carlo:FILE takes the covariance of the
    responses in a file.

file_format: 1
