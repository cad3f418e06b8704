id: multiband_ofdm_modulator
label: OFDM Modulator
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

inputs:
- label: frame
  domain: stream
  dtype: complex
  vlen: ${ plan.carriers[carrier].data_mask.size }

outputs:
- label: tx
  domain: stream
  dtype: complex

asserts:
- ${ 0 <= carrier < len(plan.carriers) }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.ofdm_modulator(
        ${plan},
        ${carrier},
    )

documentation: |
  Turns frames [symbol, used tone] into samples at the carrier's rate, with the plan's
  cyclic prefixes, among them NR's longer ones. Symbols of unit power give an rms level of
  0.2.

file_format: 1
