id: multiband_channel_estimator
label: Channel Estimator
category: '[Multiband]/One Carrier'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part
- id: carrier
  label: Carrier
  dtype: int
  default: '0'
- id: data
  label: Data
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if data else 'part' }
- id: method
  label: Method
  dtype: enum
  default: ls
  options: [ls, dft, mmse]
  option_labels: [LS, DFT truncation, MMSE]

inputs:
- label: tones
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * (plan.carriers[carrier].symbols_per_frame if data else len(plan.carriers[carrier].pilot.symbols)) * plan.carriers[carrier].used_tones }

outputs:
- label: h
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * plan.carriers[carrier].used_tones }

asserts:
- ${ 0 <= carrier < len(plan.carriers) }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.channel_estimator(
        ${plan},
        ${carrier},
        data=${data},
        method="${method}",
    )

documentation: |
  One carrier's response [antenna, used tone] from each frame's pilots. The frame tag
  holds the measured noise variance of one LS tone.

  LS: the choice before a Carrier Aligner, since stitching does its own smoothing.
  DFT truncation: keeps the delays that hold power. It suits the Equalizer.
  MMSE: uses a delay profile learned from earlier frames.

file_format: 1
