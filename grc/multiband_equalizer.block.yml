id: multiband_equalizer
label: Equalizer
category: '[Multiband]/Data'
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
- id: method
  label: Method
  dtype: enum
  default: zf
  options: [zf, mmse]
  option_labels: [ZF, MMSE]

inputs:
- label: tones
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * plan.carriers[carrier].data_mask.size }
- label: h
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * plan.carriers[carrier].used_tones }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ int(plan.carriers[carrier].data_mask.sum()) }

asserts:
- ${ 0 <= carrier < len(plan.carriers) }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.equalizer(
        ${plan},
        ${carrier},
        method="${method}",
    )

documentation: |
  One frame's data symbols, from its tones and its channel estimate. It combines the
  antennas, and follows each symbol's phase and timing. The blocks before it need Data
  turned on.

  MMSE shrinks symbols on weak tones, so ZF gives better hard decisions above QPSK.

file_format: 1
