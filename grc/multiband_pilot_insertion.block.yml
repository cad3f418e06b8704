id: multiband_pilot_insertion
label: CAZAC Pilot Insertion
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

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ int(plan.carriers[carrier].data_mask.sum()) }
  hide: ${ not data }

outputs:
- label: frame
  domain: stream
  dtype: complex
  vlen: ${ plan.carriers[carrier].data_mask.size }

asserts:
- ${ 0 <= carrier < len(plan.carriers) }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.pilot_insertion(
        ${plan},
        ${carrier},
        data=${data},
    )

documentation: |
  Builds one carrier's frames [symbol, used tone] around the plan's pilots: CAZAC, NR DM-
  RS or a grid of your own.

  Data: each input item holds one frame's data symbols. Without it the block is a source,
  and fixed QPSK takes their place.

file_format: 1
